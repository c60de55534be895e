import {
  checkAmount,
  checkName,
  invalid,
  isAnonymousName,
  nameKey,
  overLimit,
  shown,
  StatusError,
  type SetProtectionRequest,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { waitingCount, type InboxState } from '../rules/inbox-state.js';
import type { AgentRoute } from '../rules/routes.js';
import { addScreen, checkNotReserved } from './register.js';
import { recallSome, releaseSome } from './unjudged-mail.js';

/** Every proxy replica lists them all. */
const MAX_PROTECTED = 10_000;
/** Time for a reader to settle what it has in hand, which would otherwise come to it twice. */
const SETTLE_WITHIN_MS = 1000;

export async function protect(
  change: Change,
  { name, revision, ownerId }: SetProtectionRequest,
): Promise<void> {
  const { routes, mailboxes } = change;
  checkName('the agent name', name);
  checkAmount('revision', revision);
  checkNotReserved(name);
  if (isAnonymousName(name)) throw invalid(`the made-up name ${shown(name)} cannot be protected`);
  const key = nameKey(name);
  const owner = holderOf(change, name, ownerId);
  const known = routes.protections.get(key);
  const agent = routes.agents.get(key);
  if (!known && routes.groups.has(key))
    throw new StatusError('FAILED_PRECONDITION', `${shown(name)} is the name of a group`);
  if (!known && routes.protections.size >= MAX_PROTECTED)
    throw overLimit(`${MAX_PROTECTED} names are protected already`);
  if (!known && agent && routes.screens.has(agent.id))
    throw new StatusError('UNAVAILABLE', 'its last protection is still ending; try again');
  if (known && known.revision >= revision) return;
  change.setRoute({ kind: 'protection', name, revision, owner });
  if (known || !agent) return;

  const ids = routes.inboxes.values(agent.id).map(({ id }) => id);
  await mailboxes.load(ids);
  addScreen(change, agent);
  for (const id of ids.filter((id) => hasMailToJudge(mailboxes.get(id)!))) {
    const state = mailboxes.edit(id);
    state.recallAtMs = change.nowMs + (state.readers.length > 0 ? SETTLE_WITHIN_MS : 0);
    await recallSome(change, id);
  }
}

function hasMailToJudge(state: InboxState): boolean {
  return waitingCount(state) > 0 && !state.keepsOpen;
}

/** Upkeep passes on whatever mail this leaves in the screen. */
export async function unprotect(
  change: Change,
  { name, ownerId }: SetProtectionRequest,
): Promise<void> {
  const { routes } = change;
  holderOf(change, name, ownerId);
  const known = routes.protections.get(nameKey(name));
  if (!known) return;
  change.deleteRoute(known);
  const agent = routes.agent(name);
  if (agent) await release(change, agent);
}

async function release(change: Change, agent: AgentRoute): Promise<void> {
  const { id } = change.routes.screens.get(agent.id)!;
  await change.mailboxes.load([id]);
  change.mailboxes.edit(id).isReleasing = true;
  await releaseSome(change, id);
}

function holderOf({ routes }: Change, name: string, expected: string): string | undefined {
  const holder = routes.names.get(nameKey(name))?.id;
  if (expected && expected !== holder)
    throw new StatusError('NOT_FOUND', `the name ${shown(name)} is not that holder's`);
  return holder;
}
