// What a link has to ask the transport and the tasks service about its own mailbox and jobs.
import {
  comesFrom,
  LINK_DIALECT,
  nameKey,
  pages,
  pause,
  retrying,
  taskOfLabel,
  undefinedOn,
  type Agent,
  type Mail,
  type TaskState,
} from '@entente/contracts';
import type { LinkDeps } from './deps.js';

export const OPEN_STATES: TaskState[] = [
  'TASK_STATE_SUBMITTED',
  'TASK_STATE_WORKING',
  'TASK_STATE_INPUT_REQUIRED',
];

const REST_CHECK_MS = 500;

/** Nothing if the name has no agent, or has passed to one that is no link. */
export async function findMailbox(deps: LinkDeps, name: string): Promise<Agent | undefined> {
  return (await deps.transport.listAgents({ names: [name], dialect: LINK_DIALECT })).agents[0];
}

/** Waits until a job that another run has is finished, or waits for an answer. */
export async function untilAtRest(
  { tasks }: LinkDeps,
  agent: string,
  id: string,
  signal: AbortSignal,
): Promise<void> {
  for (; ; await pause(REST_CHECK_MS, signal)) {
    signal.throwIfAborted();
    const found = await retrying(signal, () =>
      tasks.getTask({ actor: { agent }, id }, { signal }),
    ).catch(undefinedOn('NOT_FOUND'));
    const state = found?.task?.job?.state;
    if (state !== 'JOB_STATE_READY' && state !== 'JOB_STATE_RUNNING') return;
  }
}

/** A task's job hears of its cancellation by itself. That of a plain question is known by its label. */
export async function cancelPlainAsk(
  { tasks }: LinkDeps,
  agent: string,
  { envelope: { sender, inReplyTo }, origin }: Mail,
  signal: AbortSignal,
): Promise<void> {
  if (!sender || !inReplyTo || taskOfLabel(inReplyTo)) return;
  const actor = { agent };
  const filter = { actor, receiver: agent, asker: sender, states: OPEN_STATES };
  await retrying(signal, async () => {
    for await (const page of pages((pageToken) => tasks.listTasks({ ...filter, pageToken })))
      for (const { id } of page.tasks.filter(({ isUnattended }) => isUnattended)) {
        const { events } = await tasks.getTaskHistory({ actor, id }, { signal });
        const asked = events[0]!.message as Mail;
        const isAsker =
          comesFrom(origin, asked.origin.agent) &&
          origin.verified?.nameId === asked.origin.verified?.nameId;
        if (isAsker && nameKey(asked.envelope.replyWith) === nameKey(inReplyTo))
          return void (await tasks.cancelTask({ actor, id }, { signal }));
      }
  }).catch(undefinedOn('NOT_FOUND', 'INVALID_ARGUMENT'));
}
