// Makes agents and their inboxes. A program that only sends under a name creates that name too. In
// open mode this must not keep it from the legacy agent that it belongs to, so such a name is free
// until its mail is read.
import {
  checkName,
  isPlatformName,
  MAIN_INBOX,
  nameKey,
  overLimit,
  SCREEN_INBOX,
  isServiceMailbox,
  shown,
  StatusError,
  type AgentSpec,
  type InboxSpec,
} from '@entente/contracts';
import { reserved, type Access } from '../access.js';
import type { Commit } from '../log/commit.js';
import type { AgentRoute, InboxRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { checkAgentSpec, checkAttributes, checkInboxName, checkInboxSpec } from './specs.js';

export const DEFAULT_AGENT_SPEC: AgentSpec = { anonymous: false, dialect: '', attributes: {} };
export const DEFAULT_INBOX_SPEC: InboxSpec = { replyLabel: '', maxMessages: 0, maxBytes: 0 };
/** Time for a creator to open its reader, however short the hold. */
const MIN_FIRST_HOLD_MS = 5000;

export function checkNotReserved(name: string): void {
  if (isPlatformName(name) || isServiceMailbox(name)) throw reserved(name);
}

/** Returns the agent of this name unchanged, if there is one. */
export function registerAgent(
  commit: Commit<Routes>,
  name: string,
  spec: AgentSpec,
  owner?: string,
): AgentRoute {
  const { routes, settings, space } = commit;
  checkName('the agent name', name);
  checkAgentSpec(spec);
  // `Access.ownerFor` has checked that a service's mailbox is being made by that service.
  if (!isServiceMailbox(name)) checkNotReserved(name);
  const known = routes.agent(name);
  if (known) return known;
  if (routes.groups.has(nameKey(name)))
    throw new StatusError('FAILED_PRECONDITION', `${shown(name)} is the name of a group`);
  if (routes.agents.size >= settings.maxAgents && !isServiceMailbox(name))
    throw overLimit(`there are ${settings.maxAgents} agents already (--max-agents)`);
  if (space && routes.userAgentCount >= space.quotas.agents && !isServiceMailbox(name))
    throw space.refuse('agents');
  const unnumbered: AgentRoute = { kind: 'agent', id: 0, name, spec, groups: [], owner };
  routes.sizes.checkRoom(settings, [unnumbered]);
  const id = commit.nextId();
  const pause = routes.pauses.get(nameKey(name));
  if (pause) commit.deleteRoute(pause);
  const agent = { ...unnumbered, id, ...(pause && !owner && { isPaused: true }) };
  commit.setRoute(agent);
  addInbox(commit, { kind: 'inbox', id, agentId: id, name: MAIN_INBOX, spec: DEFAULT_INBOX_SPEC });
  if (routes.protections.has(nameKey(name))) addScreen(commit, agent);
  return agent;
}

export function addScreen(commit: Commit<Routes>, { id: agentId }: AgentRoute): void {
  const id = commit.nextId();
  const spec = DEFAULT_INBOX_SPEC;
  commit.setRoute({ kind: 'inbox', id, agentId, name: SCREEN_INBOX, spec, isScreen: true });
  commit.mailboxes.create(id);
}

export function updateAgent(commit: Commit<Routes>, agent: AgentRoute, spec: AgentSpec): void {
  const merged = {
    ...agent.spec,
    ...spec,
    holdMs: spec.holdMs,
    attributes: { ...agent.spec.attributes, ...spec.attributes },
  };
  checkAttributes(merged.attributes);
  if (JSON.stringify(merged) === JSON.stringify(agent.spec)) return;
  const updated = { ...agent, spec: merged };
  commit.routes.sizes.checkRoom(commit.settings, [updated], [agent]);
  commit.setRoute(updated);
}

/** Returns the agent's inbox of this name unchanged, if there is one. */
export function createInbox(
  commit: Commit<Routes>,
  agent: AgentRoute,
  name: string,
  spec: InboxSpec,
): InboxRoute {
  const { routes, settings } = commit;
  checkInboxSpec(spec);
  const known = routes.inbox(agent, name);
  if (known) return known;
  checkInboxName(name);
  if (spec.claimsLabel && !isServiceMailbox(agent.name))
    throw new StatusError('PERMISSION_DENIED', 'only a platform service may claim a label');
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
  if (!isServiceMailbox(agent.name)) routes.sizes.checkRoom(settings, [unnumbered]);
  return addInbox(commit, { ...unnumbered, id: commit.nextId() });
}

function addInbox(commit: Commit<Routes>, inbox: InboxRoute): InboxRoute {
  commit.setRoute(inbox);
  const state = commit.mailboxes.create(inbox.id);
  if (isServiceMailbox(commit.routes.ownerOf(inbox).name)) state.isInternal = true;
  if (commit.routes.ownerOf(inbox).isPaused && !inbox.spec.replyLabel) state.isPaused = true;
  startFirstHold(commit, inbox);
  return inbox;
}

export function startFirstHold(
  { routes, mailboxes, realMs }: Commit<Routes>,
  inbox: InboxRoute,
): void {
  const holdMs = routes.holdOf(inbox);
  if (holdMs !== undefined)
    mailboxes.edit(inbox.id).dropAtMs = realMs + Math.max(holdMs, MIN_FIRST_HOLD_MS);
}

export async function registerOrTakeUnread(
  commit: Commit<Routes>,
  access: Access,
  name: string,
  spec: AgentSpec,
): Promise<AgentRoute> {
  await takeIfUnread(commit, access, name, spec);
  const { routes } = commit;
  const isNew = !routes.agent(name);
  const agent = registerAgent(commit, name, spec, access.ownerFor(routes, name, spec));
  if (isNew && !access.caller && !spec.dialect && !spec.anonymous && !isServiceMailbox(name))
    commit.setRoute({ ...agent, isUnread: true });
  return agent;
}

/** A legacy agent gets the name with its waiting mail. */
export async function takeIfUnread(
  commit: Commit<Routes>,
  access: Access,
  name: string,
  spec: AgentSpec,
): Promise<void> {
  const known = commit.routes.agent(name);
  if (!known?.isUnread || !spec.dialect || access.caller) return;
  checkAgentSpec(spec);
  await commit.mailboxes.load([known.id]);
  updateAgent(commit, { ...known, isUnread: undefined }, spec);
  startFirstHold(commit, commit.routes.inboxesById.get(known.id)!);
}

export function markRead(commit: Commit<Routes>, inboxId: number): void {
  const agent = commit.routes.agentsById.get(inboxId);
  if (agent?.isUnread) commit.setRoute({ ...agent, isUnread: undefined });
}
