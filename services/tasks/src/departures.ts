// Fails the tasks that nobody is left to answer, as their receivers have ended.
import { nameKey, PLATFORM_ORIGIN, shown } from '@entente/contracts';
import type { Draft } from './commit/draft.js';
import type { TasksDeps } from './deps.js';
import { INBOX } from './mail/clerk.js';
import { notice, PLATFORM } from './model/events.js';
import { finish } from './model/jobs.js';
import { hasLiveJob, serverOf, type Server, type TaskRecord } from './model/record.js';
import { readServed, readServers } from './sql/records.js';

const AT_ONCE = 500;

export async function failAbandoned(deps: TasksDeps): Promise<void> {
  for (let after: Server | undefined; !deps.stopping.aborted;) {
    const servers = await readServers(deps.database, after, AT_ONCE);
    if (servers.length === 0) return;
    for (const server of await findEnded(deps, servers)) while (await failSome(deps, server));
    if (servers.length < AT_ONCE) return;
    after = servers.at(-1);
  }
}

/** In secure mode, a later holder of the name is another agent. */
async function findEnded(deps: TasksDeps, servers: Server[]): Promise<Server[]> {
  const names = [...new Set(servers.map(([key]) => key))];
  const { agents } = await deps.transport.listAgents({ names }, { signal: deps.stopping });
  const owners = new Map(agents.map(({ name, ownerId }) => [nameKey(name), ownerId]));
  return servers.filter(([key, id]) => !owners.has(key) || (id && (owners.get(key) ?? id) !== id));
}

/** Says whether there may be more. */
async function failSome(deps: TasksDeps, server: Server): Promise<boolean> {
  const { database, transport, writer, stopping: signal } = deps;
  const rows = await readServed(database, server, AT_ONCE);
  // These tasks may be those of a new agent of the name.
  if ((await findEnded(deps, [server])).length === 0) return false;
  // Who got a request is known once the clerk has taken the mail of that moment.
  const { deliveries } = await transport.peekInbox({ ...INBOX, pageSize: 1 }, { signal });
  const knownUntilMs = deliveries[0]?.message?.acceptedAtMs ?? Infinity;
  const ids = rows.flatMap(({ task: { id, job, receipt } }) =>
    job || receipt!.acceptedAtMs < knownUntilMs ? id : [],
  );
  await writer.run(async (draft) => {
    for (const id of ids) {
      const task = await draft.get(id);
      if (task && String(serverOf(task)) === String(server)) await loseServer(draft, task);
    }
  }, ids);
  return ids.length === AT_ONCE;
}

async function loseServer(draft: Draft, task: TaskRecord): Promise<void> {
  const name = shown(task.job?.agent ?? task.receiver);
  const why = `the receiver ${name} has ended: its agent was deleted, or its name was released or revoked`;
  const envelope = notice(task, 'error', why);
  if (hasLiveJob(task)) return finish(draft, task, PLATFORM, envelope, Boolean(task.job.label));
  task.endedReceivers = (task.endedReceivers ?? 0) + 1;
  draft.touch(task);
  // It goes as mail, so that an answer which was sent before the end comes first.
  if (!serverOf(task))
    draft.send({ envelope, options: { origin: PLATFORM_ORIGIN, traceparent: task.traceparent } });
}
