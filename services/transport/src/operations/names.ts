import { nameKey, StatusError, type Name, type NameEvent } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { copiesOthers } from '../rules/access.js';
import type { AgentRoute, NameRoute } from '../rules/routes.js';
import { endInbox } from './end-inbox.js';
import { deleteGroup } from './groups.js';
import { DEFAULT_AGENT_SPEC, registerAgent } from './register.js';

type Named = Pick<Name, 'id' | 'name' | 'serial'>;

/**
 * Reserves a verifiable name and gives it a mailbox. A credential can get here ahead of the naming
 * service's event, and either can be stale, so only a later holder replaces an earlier.
 */
export async function bindName(change: Change, { id, name, serial }: Named): Promise<void> {
  const known = change.routes.names.get(nameKey(name));
  if (!name || serial <= Math.max(change.head.namesCursor, known?.serial ?? 0)) return;
  await takeName(change, { kind: 'name', id, name, serial });
}

export async function applyNameEvents(change: Change, events: readonly NameEvent[]): Promise<void> {
  for (const { cursor, kind, name } of events) {
    // Every replica follows the events, and the first to get one applies it.
    if (cursor <= change.head.namesCursor) continue;
    const known = change.routes.names.get(nameKey(name!.name));
    if (kind === 'NAME_EVENT_KIND_CREATED') await bindName(change, name!);
    else if (/RELEASED|REVOKED/.test(kind) && known?.id === name!.id) await endName(change, known);
    change.head.namesCursor = cursor;
    change.touch();
  }
}

/** For when the events since `fromCursor` are no longer to be had. */
export async function replaceNames(
  change: Change,
  names: readonly Name[],
  fromCursor: number,
  cursor: number,
): Promise<void> {
  const { routes, head } = change;
  if (head.namesCursor !== fromCursor) return;
  const ids = new Set(names.map(({ id }) => id));
  // A cursor goes back if the naming service was restored from an older copy.
  const isNewer = ({ serial }: NameRoute): boolean => serial > cursor && cursor >= fromCursor;
  for (const known of [...routes.names.values()])
    if (!ids.has(known.id) && !isNewer(known)) await endName(change, known);
  for (const { id, name, serial } of names)
    if (!routes.names.has(nameKey(name)))
      await takeName(change, { kind: 'name', id, name, serial });
  head.namesCursor = cursor;
  change.touch();
}

/** Undoes what anyone could do in open mode: take a verifiable name, or subscribe to others' mail. */
export async function leaveOpenMode(change: Change): Promise<void> {
  const { routes } = change;
  for (const [key, route] of [...routes.names]) {
    const agent = routes.agent(key);
    if (routes.groups.has(key) || (agent && agent.owner !== route.id))
      await takeName(change, route);
  }
  for (const agent of routes.agents.values())
    if (agent.owner === undefined) stopCopies(change, agent);
}

async function takeName(change: Change, route: NameRoute): Promise<void> {
  const { routes } = change;
  change.setRoute(route);
  endProtection(change, route.name, (owner) => owner !== route.id);
  const group = routes.groups.get(nameKey(route.name));
  if (group) deleteGroup(change, group);
  const agent = routes.agent(route.name);
  if (agent && agent.owner === undefined && !agent.spec.dialect)
    return adopt(change, agent, route.id);
  if (agent) await endAgent(change, agent, 'its name has passed to another holder');
  try {
    registerAgent(change, route.name, DEFAULT_AGENT_SPEC, route.id);
  } catch (error) {
    // There is no room for its mailbox, which its holder is told when it registers.
    if (!(error instanceof StatusError)) throw error;
  }
}

/** An agent from before the platform was made secure keeps its mail, but not its view of others'. */
function adopt(change: Change, agent: AgentRoute, owner: string): void {
  change.setRoute({ ...agent, owner, isAdopted: true });
  stopCopies(change, agent);
}

function stopCopies(change: Change, agent: AgentRoute): void {
  const { routes } = change;
  const subscriptions = routes.inboxes
    .values(agent.id)
    .flatMap(({ id }) => routes.subscriptions.values(id));
  for (const subscription of subscriptions)
    if (copiesOthers(agent.name, subscription)) change.deleteRoute(subscription);
}

async function endName(change: Change, route: NameRoute): Promise<void> {
  change.deleteRoute(route);
  endProtection(change, route.name, (owner) => owner === route.id);
  const agent = change.routes.agent(route.name);
  if (agent?.owner === route.id) await endAgent(change, agent, 'its name was released or revoked');
}

/** A holder's rules must not judge, nor its authoriser see, the mail of the next. */
function endProtection(change: Change, name: string, hasGone: (owner: string) => boolean): void {
  const protection = change.routes.protections.get(nameKey(name));
  if (protection?.owner && hasGone(protection.owner)) change.deleteRoute(protection);
}

async function endAgent(change: Change, { id }: AgentRoute, detail: string): Promise<void> {
  await endInbox(change, change.routes.inboxesById.get(id)!, detail);
}
