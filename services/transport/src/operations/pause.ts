import type { Change } from '../commit/change.js';
import type { AgentRoute } from '../rules/routes.js';
import { startHold } from './readers.js';

/** Replies to the agent's own questions still reach it, so that a handler at work can finish. */
export async function setPaused(change: Change, agent: AgentRoute, paused: boolean): Promise<void> {
  if (Boolean(agent.isPaused) === paused) return;
  const { routes, mailboxes } = change;
  const isPaused = paused || undefined;
  const ids = routes.inboxes
    .values(agent.id)
    .flatMap(({ id, spec }) => (spec.replyLabel ? [] : id));
  await mailboxes.load(ids);
  change.setRoute({ ...agent, isPaused });
  for (const id of ids) mailboxes.edit(id).isPaused = isPaused;
  startHold(change, agent.id);
}
