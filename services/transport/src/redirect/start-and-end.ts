// A redirection applies to mail that already waits, too. So when one starts, that mail is called
// back into the screen, and when it ends, what is left there is released.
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
import { endInbox } from '../agents/end-inbox.js';
import { addScreen, checkNotReserved } from '../agents/register.js';
import { giveUp } from '../delivery/give-up.js';
import type { Commit } from '../log/commit.js';
import type { Placed } from '../log/entry.js';
import { oldestPosition, waitingCount } from '../log/inbox-state.js';
import type { Routes } from '../routing/routes.js';
import { causeAt } from '../sending/post.js';
import { forScreening, plain } from './divert.js';

/** Whoever screens mail lists them all. */
const MAX_PROTECTED = 10_000;
/** Time for a reader to settle what it has in hand, which would otherwise come to it twice. */
const SETTLE_WITHIN_MS = 1000;
/** A large backlog is moved over many commits, so that other mail passes between them. */
const MOVED_AT_ONCE_BYTES = 2 * 1024 * 1024;

export async function protect(
  commit: Commit<Routes>,
  { name, revision, ownerId }: SetProtectionRequest,
): Promise<void> {
  const { routes, mailboxes } = commit;
  checkName('the agent name', name);
  checkAmount('revision', revision);
  checkNotReserved(name);
  if (isAnonymousName(name)) throw invalid(`the made-up name ${shown(name)} cannot be protected`);
  const key = nameKey(name);
  const owner = holderOf(commit, name, ownerId);
  const known = routes.protections.get(key);
  const agent = routes.agents.get(key);
  if (!known && routes.groups.has(key))
    throw new StatusError('FAILED_PRECONDITION', `${shown(name)} is the name of a group`);
  if (!known && routes.protections.size >= MAX_PROTECTED)
    throw overLimit(`${MAX_PROTECTED} names are protected already`);
  if (!known && agent && routes.screens.has(agent.id))
    throw new StatusError('UNAVAILABLE', 'its last protection is still ending; try again');
  if (known && known.revision >= revision) return;
  commit.setRoute({ kind: 'protection', name, revision, owner });
  if (known || !agent) return;

  const ids = routes.inboxes.values(agent.id).map(({ id }) => id);
  await mailboxes.load(ids);
  addScreen(commit, agent);
  for (const id of ids) {
    if (waitingCount(mailboxes.get(id)!) === 0 || mailboxes.get(id)!.keepsOpen) continue;
    const state = mailboxes.edit(id);
    state.recallAtMs = commit.realMs + (state.readers.length > 0 ? SETTLE_WITHIN_MS : 0);
    await recallSome(commit, id);
  }
}

/** Upkeep passes on whatever mail this leaves in the screen. */
export async function unprotect(
  commit: Commit<Routes>,
  { name, ownerId }: SetProtectionRequest,
): Promise<void> {
  const { routes } = commit;
  holderOf(commit, name, ownerId);
  const known = routes.protections.get(nameKey(name));
  if (!known) return;
  commit.deleteRoute(known);
  const agent = routes.agent(name);
  if (!agent) return;
  const { id } = routes.screens.get(agent.id)!;
  await commit.mailboxes.load([id]);
  commit.mailboxes.edit(id).isReleasing = true;
  await releaseSome(commit, id);
}

function holderOf({ routes }: Commit<Routes>, name: string, expected: string): string | undefined {
  const holder = routes.names.get(nameKey(name))?.id;
  if (expected && expected !== holder)
    throw new StatusError('NOT_FOUND', `the name ${shown(name)} is not that holder's`);
  return holder;
}

/** Moves some of what was waiting when the agent was protected to its screen. */
export async function recallSome(commit: Commit<Routes>, inboxId: number): Promise<void> {
  const { routes, mailboxes } = commit;
  const inbox = routes.inboxesById.get(inboxId);
  const state = mailboxes.get(inboxId);
  if (!inbox || !(state!.recallAtMs! <= commit.realMs)) return;
  const screen = routes.screens.get(inbox.agentId)!;
  await mailboxes.load([screen.id]);
  for (const { position, entry } of await oldestMail(commit, inboxId)) {
    mailboxes.settle(inboxId, position);
    mailboxes.append(screen.id, forScreening(commit, inboxId, entry));
  }
  const edited = mailboxes.edit(inboxId);
  if (waitingCount(edited) === 0) edited.recallAtMs = undefined;
}

/** Passes on some of what waits in the screen of an agent that is no longer protected. */
export async function releaseSome(commit: Commit<Routes>, screenId: number): Promise<void> {
  const { routes, mailboxes } = commit;
  const screen = routes.inboxesById.get(screenId);
  if (!screen || !mailboxes.get(screenId)!.isReleasing) return;
  const ids = routes.inboxes.values(screen.agentId).map(({ id }) => id);
  await mailboxes.load(ids);
  // Such an inbox has mail that is newer than the screen's.
  if (ids.some((id) => mailboxes.get(id)!.recallAtMs !== undefined)) return;
  for (const placed of await oldestMail(commit, screenId)) {
    const { inboxId } = placed.entry.message.screening!;
    if (routes.inboxesById.has(inboxId)) {
      mailboxes.settle(screenId, placed.position);
      mailboxes.append(inboxId, plain(placed.entry));
    } else await outlivedItsInbox(commit, screenId, placed);
  }
  if (waitingCount(mailboxes.get(screenId)!) === 0)
    await endInbox(commit, screen, 'its protection ended');
}

export function outlivedItsInbox(
  commit: Commit<Routes>,
  screenId: number,
  placed: Placed,
): Promise<void> {
  const screen = commit.routes.inboxesById.get(screenId)!;
  const detail = 'its inbox ended while it waited to be screened';
  const cause = causeAt(commit, screen, 'DEAD_LETTER_REASON_RECEIVER_GONE', detail);
  return giveUp(commit, screenId, [placed], cause);
}

/** A time before which all that was accepted for the inbox is in it. */
export async function watermarkOf(commit: Commit<Routes>, inboxId: number): Promise<number> {
  const { routes, mailboxes, nowMs } = commit;
  const screen = routes.screens.get(routes.inboxesById.get(inboxId)?.agentId ?? 0);
  if (!screen || screen.id === inboxId) return nowMs;
  await mailboxes.load([screen.id]);
  const [oldest] = await oldestMail(commit, screen.id, 1);
  return oldest?.entry.message.acceptedAtMs ?? nowMs;
}

async function oldestMail(
  { mailboxes }: Commit<Routes>,
  inboxId: number,
  maxBytes = MOVED_AT_ONCE_BYTES,
): Promise<Placed[]> {
  return (await mailboxes.read(inboxId, oldestPosition(mailboxes.get(inboxId)!), maxBytes)).mail;
}

/** What one holder has arranged must not touch the mail of the next. */
export function endProtection(
  commit: Commit<Routes>,
  name: string,
  hasGone: (owner: string) => boolean,
): void {
  const protection = commit.routes.protections.get(nameKey(name));
  if (protection?.owner && hasGone(protection.owner)) commit.deleteRoute(protection);
}
