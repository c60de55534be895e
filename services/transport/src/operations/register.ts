import {
  checkName,
  isPlatformName,
  MAIN_INBOX,
  nameKey,
  overLimit,
  SCREEN_INBOX,
  serviceOwning,
  shown,
  StatusError,
  type AgentSpec,
  type InboxSpec,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { reserved } from '../rules/access.js';
import {
  checkAgentSpec,
  checkAttributes,
  checkInboxName,
  checkInboxSpec,
} from '../rules/checks.js';
import type { AgentRoute, InboxRoute } from '../rules/routes.js';

export const DEFAULT_AGENT_SPEC: AgentSpec = { anonymous: false, dialect: '', attributes: {} };
export const DEFAULT_INBOX_SPEC: InboxSpec = { replyLabel: '', maxMessages: 0, maxBytes: 0 };

/** Time for a creator to open its reader, however short the hold. */
const MIN_FIRST_HOLD_MS = 5000;

export function checkNotReserved(name: string): void {
  if (isPlatformName(name) || serviceOwning(name)) throw reserved(name);
}

/** Returns the agent of this name unchanged, if there is one. */
export function registerAgent(
  change: Change,
  name: string,
  spec: AgentSpec,
  owner?: string,
): AgentRoute {
  const { routes, settings } = change;
  checkName('the agent name', name);
  checkAgentSpec(spec);
  // `Access.ownerFor` has checked that a service's mailbox is being made by that service.
  if (!serviceOwning(name)) checkNotReserved(name);
  const known = routes.agent(name);
  if (known) return known;
  if (routes.groups.has(nameKey(name)))
    throw new StatusError('FAILED_PRECONDITION', `${shown(name)} is the name of a group`);
  if (routes.agents.size >= settings.maxAgents && !serviceOwning(name))
    throw overLimit(`there are ${settings.maxAgents} agents already (--max-agents)`);
  const unnumbered: AgentRoute = { kind: 'agent', id: 0, name, spec, groups: [], owner };
  routes.sizes.checkRoom(settings, [unnumbered]);
  const id = change.nextId();
  const agent = { ...unnumbered, id };
  change.setRoute(agent);
  addInbox(change, { kind: 'inbox', id, agentId: id, name: MAIN_INBOX, spec: DEFAULT_INBOX_SPEC });
  if (routes.protections.has(nameKey(name))) addScreen(change, agent);
  return agent;
}

export function addScreen(change: Change, { id: agentId }: AgentRoute): void {
  const id = change.nextId();
  const spec = DEFAULT_INBOX_SPEC;
  change.setRoute({ kind: 'inbox', id, agentId, name: SCREEN_INBOX, spec, isScreen: true });
  change.mailboxes.create(id);
}

export function updateAgent(change: Change, agent: AgentRoute, spec: AgentSpec): void {
  const merged = {
    ...agent.spec,
    ...spec,
    holdMs: spec.holdMs,
    attributes: { ...agent.spec.attributes, ...spec.attributes },
  };
  checkAttributes(merged.attributes);
  if (JSON.stringify(merged) === JSON.stringify(agent.spec)) return;
  const updated = { ...agent, spec: merged };
  change.routes.sizes.checkRoom(change.settings, [updated], [agent]);
  change.setRoute(updated);
}

/** Returns the agent's inbox of this name unchanged, if there is one. */
export function createInbox(
  change: Change,
  agent: AgentRoute,
  name: string,
  spec: InboxSpec,
): InboxRoute {
  const { routes, settings } = change;
  checkInboxSpec(spec);
  const known = routes.inbox(agent, name);
  if (known) return known;
  checkInboxName(name);
  if (routes.inboxes.count(agent.id) >= settings.maxInboxes)
    throw overLimit(
      `${shown(agent.name)} has ${settings.maxInboxes} inboxes already (--max-inboxes)`,
    );
  const rival = spec.replyLabel && routes.replyInboxes.get(agent.id, nameKey(spec.replyLabel));
  if (rival)
    throw new StatusError(
      'ALREADY_EXISTS',
      `replies to ${shown(spec.replyLabel)} already go to the inbox ${shown(rival.name)}`,
    );
  const unnumbered: InboxRoute = { kind: 'inbox', id: 0, agentId: agent.id, name, spec };
  if (!serviceOwning(agent.name)) routes.sizes.checkRoom(settings, [unnumbered]);
  return addInbox(change, { ...unnumbered, id: change.nextId() });
}

function addInbox(change: Change, inbox: InboxRoute): InboxRoute {
  change.setRoute(inbox);
  const state = change.mailboxes.create(inbox.id);
  if (serviceOwning(change.routes.ownerOf(inbox).name)) state.isInternal = true;
  if (change.routes.ownerOf(inbox).isPaused && !inbox.spec.replyLabel) state.isPaused = true;
  startFirstHold(change, inbox);
  return inbox;
}

export function startFirstHold({ routes, mailboxes, nowMs }: Change, inbox: InboxRoute): void {
  const holdMs = routes.holdOf(inbox);
  if (holdMs !== undefined)
    mailboxes.edit(inbox.id).dropAtMs = nowMs + Math.max(holdMs, MIN_FIRST_HOLD_MS);
}
