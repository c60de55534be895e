// Once a link is gone nobody follows its remote tasks, so they are cancelled.
import { pages, undefinedOn } from '@entente/contracts';
import type { LinkRecord } from '../sql/links.js';
import type { LinkDeps } from './deps.js';
import { OPEN_STATES } from './lookups.js';
import { sendStepOf, type RemoteIds } from './relay.js';
import { cancelTask } from './remote-task.js';
import { Remote } from './remote.js';

/** An agent that is down must still be unlinked. */
const GIVE_UP_MS = 5000;
const CANCELLED_AT_ONCE = 16;

/** The ids are in its jobs' steps, which can be read only while the link has its name. */
export async function openRemoteTasks({ tasks }: LinkDeps, link: LinkRecord): Promise<string[]> {
  const actor = { agent: link.name };
  const filter = { actor, receiver: link.name, states: OPEN_STATES };
  const found: string[] = [];
  for await (const page of pages((pageToken) => tasks.listTasks({ ...filter, pageToken })))
    for (const { id } of page.tasks) {
      const ids = await remoteIdsOf(id).catch(undefinedOn('NOT_FOUND'));
      if (ids?.url === link.url) found.push(ids.taskId);
    }
  return found;

  async function remoteIdsOf(id: string): Promise<RemoteIds | undefined> {
    for await (const page of pages((pageToken) => tasks.getTaskHistory({ actor, id, pageToken }))) {
      const stored = page.steps.find(({ name }) => name === sendStepOf(id))?.value?.json;
      if (stored) return JSON.parse(stored) as RemoteIds;
    }
    return undefined;
  }
}

export async function cancelRemoteTasks(
  deps: LinkDeps,
  link: LinkRecord,
  ids: string[],
): Promise<void> {
  const [remote, signal] = [new Remote(deps, link), AbortSignal.timeout(GIVE_UP_MS)];
  try {
    for (let at = 0; at < ids.length; at += CANCELLED_AT_ONCE)
      await Promise.all(
        ids.slice(at, at + CANCELLED_AT_ONCE).map((id) => cancelTask(remote, id, signal)),
      );
  } catch {
    deps.log.warn({ link: link.name }, "could not cancel all of an unlinked agent's tasks");
  }
}
