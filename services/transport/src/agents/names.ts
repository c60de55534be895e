// In secure mode the transport mirrors the naming service's names, so that it can reserve them and
// end their mailboxes. It learns of them from that service's events, and from callers' credentials.
import {
  nameKey,
  StatusError,
  type CallContext,
  type Name,
  type NameEvent,
  type Naming,
} from '@entente/contracts';
import { followNameEvents, type Logger, type NameFollower } from '@entente/runtime';
import { Access, copiesOthers } from '../access.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { AgentRoute, NameRoute } from '../log/route.js';
import { endProtection } from '../redirect/start-and-end.js';
import type { Routes } from '../routing/routes.js';
import { endInbox } from './end-inbox.js';
import { deleteGroup } from './groups.js';
import { DEFAULT_AGENT_SPEC, registerAgent } from './register.js';

/** For a login, the names of its principal, whose inboxes and dead letters it may list. */
export type OwnNames = (context: CallContext) => Promise<Name[]>;

/** Runs a caller's operation, which must ask `access` before it touches an agent. */
export function runFor<T>(
  committer: Committer<Routes>,
  context: CallContext,
  operation: (commit: Commit<Routes>, access: Access) => T | Promise<T>,
): Promise<T> {
  const access = new Access(context);
  return committer.run(async (commit) => {
    for (const holder of access.holders) await bindName(commit, holder);
    return operation(commit, access);
  });
}

/** The handler of an RPC that is one such operation. */
export function inCommit<Request, Response>(
  committer: Committer<Routes>,
  operation: (
    request: Request,
    commit: Commit<Routes>,
    access: Access,
  ) => Response | Promise<Response>,
): (request: Request, context: CallContext) => Promise<Response> {
  return (request, context) =>
    runFor(committer, context, (commit, access) => operation(request, commit, access));
}

/** Keeps the routes' verifiable names in step with the naming service's, until the log ends. */
export function followNames(
  committer: Committer<Routes>,
  naming: Naming,
  log: Logger,
  stopping: AbortSignal,
): Promise<void> {
  // At once, so that it is ahead of every call. It fails only with the whole log.
  committer.runPastLimit(leaveOpenMode).catch(() => {});
  const follower: NameFollower = {
    cursor: () => committer.run(({ head }) => head.namesCursor),
    apply: (events) => committer.run((commit) => applyNameEvents(commit, events)),
    startOver: (...listing) => committer.run((commit) => replaceNames(commit, ...listing)),
  };
  return followNameEvents(naming, follower, log, stopping);
}

type Named = Pick<Name, 'id' | 'name' | 'serial'>;

/**
 * Reserves a verifiable name and gives it a mailbox. A credential can get here ahead of the naming
 * service's event, and either can be stale, so only a later holder replaces an earlier.
 */
export async function bindName(commit: Commit<Routes>, { id, name, serial }: Named): Promise<void> {
  const known = commit.routes.names.get(nameKey(name));
  if (!name || serial <= Math.max(commit.head.namesCursor, known?.serial ?? 0)) return;
  await takeName(commit, { kind: 'name', id, name, serial });
}

export async function applyNameEvents(
  commit: Commit<Routes>,
  events: readonly NameEvent[],
): Promise<void> {
  for (const { cursor, kind, name } of events) {
    // It may come again after a break.
    if (cursor <= commit.head.namesCursor) continue;
    const known = commit.routes.names.get(nameKey(name!.name));
    if (kind === 'NAME_EVENT_KIND_CREATED') await bindName(commit, name!);
    else if (/RELEASED|REVOKED/.test(kind) && known?.id === name!.id) await endName(commit, known);
    commit.head.namesCursor = cursor;
    commit.touch();
  }
}

/** For when the events since `fromCursor` are no longer to be had. */
export async function replaceNames(
  commit: Commit<Routes>,
  names: readonly Name[],
  fromCursor: number,
  cursor: number,
): Promise<void> {
  const { routes, head } = commit;
  if (head.namesCursor !== fromCursor) return;
  const ids = new Set(names.map(({ id }) => id));
  // A cursor goes back if the naming service was restored from an older copy.
  const isNewer = ({ serial }: NameRoute): boolean => serial > cursor && cursor >= fromCursor;
  for (const known of [...routes.names.values()])
    if (!ids.has(known.id) && !isNewer(known)) await endName(commit, known);
  for (const { id, name, serial } of names)
    if (!routes.names.has(nameKey(name)))
      await takeName(commit, { kind: 'name', id, name, serial });
  head.namesCursor = cursor;
  commit.touch();
}

/** Undoes what anyone could do in open mode: take a verifiable name, or subscribe to others' mail. */
export async function leaveOpenMode(commit: Commit<Routes>): Promise<void> {
  const { routes } = commit;
  for (const [key, route] of [...routes.names]) {
    const agent = routes.agent(key);
    if (routes.groups.has(key) || (agent && agent.owner !== route.id))
      await takeName(commit, route);
  }
  for (const agent of routes.agents.values())
    if (agent.owner === undefined) stopCopies(commit, agent);
}

async function takeName(commit: Commit<Routes>, route: NameRoute): Promise<void> {
  const { routes } = commit;
  commit.setRoute(route);
  endProtection(commit, route.name, (owner) => owner !== route.id);
  const group = routes.groups.get(nameKey(route.name));
  if (group) deleteGroup(commit, group);
  const agent = routes.agent(route.name);
  if (agent && agent.owner === undefined && !agent.spec.dialect)
    return adopt(commit, agent, route.id);
  if (agent) await endAgent(commit, agent, 'its name has passed to another holder');
  try {
    registerAgent(commit, route.name, DEFAULT_AGENT_SPEC, route.id);
  } catch (error) {
    // There is no room for its mailbox, which its holder is told when it registers.
    if (!(error instanceof StatusError)) throw error;
  }
}

/** An agent from before the platform was made secure keeps its mail, but not its view of others'. */
function adopt(commit: Commit<Routes>, agent: AgentRoute, owner: string): void {
  commit.setRoute({ ...agent, owner, isAdopted: true });
  stopCopies(commit, agent);
}

function stopCopies(commit: Commit<Routes>, agent: AgentRoute): void {
  const { routes } = commit;
  const subscriptions = routes.inboxes
    .values(agent.id)
    .flatMap(({ id }) => routes.subscriptions.values(id));
  for (const subscription of subscriptions)
    if (copiesOthers(agent.name, subscription)) commit.deleteRoute(subscription);
}

async function endName(commit: Commit<Routes>, route: NameRoute): Promise<void> {
  commit.deleteRoute(route);
  endProtection(commit, route.name, (owner) => owner === route.id);
  const agent = commit.routes.agent(route.name);
  if (agent?.owner === route.id) await endAgent(commit, agent, 'its name was released or revoked');
}

async function endAgent(commit: Commit<Routes>, { id }: AgentRoute, detail: string): Promise<void> {
  await endInbox(commit, commit.routes.inboxesById.get(id)!, detail);
}
