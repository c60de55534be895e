// A message that is to be tried again later keeps its position, and so its place in a conversation.
// Readers pass it over until the alarm (later/alarm.ts) releases it.
import type { Settlement } from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import { isBackingOff, nextRetryMs } from '../log/inbox-state.js';
import { findRetryingInboxes } from '../log/sql/inboxes.js';
import type { Routes } from '../routing/routes.js';
import { countFailure } from './give-up.js';

export async function retry(
  commit: Commit<Routes>,
  { inboxId, positions, reason, retryAfterMs }: Settlement,
): Promise<void> {
  const state = commit.mailboxes.edit(inboxId);
  const failed = [...new Set(positions)].filter((position) => !isBackingOff(state, position));
  if (retryAfterMs) {
    const dueMs = commit.nowMs + retryAfterMs;
    for (const position of failed) (state.retries ??= {})[position] = dueMs;
    commit.timers.wakeAt(dueMs);
  }
  await countFailure(commit, inboxId, failed, 'DEAD_LETTER_REASON_REJECTED', reason);
}

export async function releaseRetries(commit: Commit<Routes>, inboxId: number): Promise<void> {
  await changeRetries(commit, inboxId, (dueMs) => (dueMs <= commit.nowMs ? 0 : dueMs));
}

/** For a clock that has gone back. */
export async function retimeRetries(commit: Commit<Routes>, byMs: number): Promise<void> {
  for (const { id } of await findRetryingInboxes(commit.transaction, Number.MAX_SAFE_INTEGER))
    await changeRetries(commit, id, (dueMs) => dueMs && Math.max(commit.nowMs, dueMs - byMs));
}

async function changeRetries(
  { mailboxes, timers }: Commit<Routes>,
  inboxId: number,
  change: (dueMs: number) => number,
): Promise<void> {
  await mailboxes.load([inboxId]);
  if (!mailboxes.get(inboxId)?.retries) return;
  const state = mailboxes.edit(inboxId);
  for (const [position, dueMs] of Object.entries(state.retries!))
    state.retries![Number(position)] = change(dueMs);
  timers.wakeAt(nextRetryMs(state) ?? Infinity);
}
