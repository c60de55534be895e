// A program that only sends under a name creates that name too. In open mode this must not keep
// the name from the legacy agent that it belongs to, so the name is free until its mail is read.
import { serviceOwning, type AgentSpec } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Access } from '../rules/access.js';
import { checkAgentSpec } from '../rules/checks.js';
import type { AgentRoute } from '../rules/routes.js';
import { registerAgent, startFirstHold, updateAgent } from './register.js';

export async function registerOrTakeUnread(
  change: Change,
  access: Access,
  name: string,
  spec: AgentSpec,
): Promise<AgentRoute> {
  await takeIfUnread(change, access, name, spec);
  const { routes } = change;
  const isNew = !routes.agent(name);
  const agent = registerAgent(change, name, spec, access.ownerFor(routes, name, spec));
  if (isNew && !access.caller && !spec.dialect && !spec.anonymous && !serviceOwning(name))
    change.setRoute({ ...agent, isUnread: true });
  return agent;
}

/** A legacy agent gets the name with its waiting mail. */
export async function takeIfUnread(
  change: Change,
  access: Access,
  name: string,
  spec: AgentSpec,
): Promise<void> {
  const known = change.routes.agent(name);
  if (!known?.isUnread || !spec.dialect || access.caller) return;
  checkAgentSpec(spec);
  await change.mailboxes.load([known.id]);
  updateAgent(change, { ...known, isUnread: undefined }, spec);
  startFirstHold(change, change.routes.inboxesById.get(known.id)!);
}

export function markRead(change: Change, inboxId: number): void {
  const agent = change.routes.agentsById.get(inboxId);
  if (agent?.isUnread) change.setRoute({ ...agent, isUnread: undefined });
}
