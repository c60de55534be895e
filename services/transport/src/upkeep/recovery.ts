// What a log's new owner does first, and what is done after the clock has gone back.
import type { Logger } from '@entente/runtime';
import { renewMark, skipAhead, type Database } from '@entente/store';
import { cutOffReader, startHold } from '../delivery/readers.js';
import { retimeRetries } from '../delivery/retries.js';
import type { Commit } from '../log/commit.js';
import { connectedReaders } from '../log/inbox-state.js';
import { addRun } from '../log/ranges.js';
import type { CursorOf } from '../log/readers.js';
import { findLiveInboxes } from '../log/sql/inboxes.js';
import { recheckExpiries } from '../log/sql/mail.js';
import { retimeTimers } from '../log/sql/timers.js';
import type { Claim } from '../replicas/ownership.js';
import type { Routes } from '../routing/routes.js';

export async function takeOver(
  commit: Commit<Routes>,
  database: Database,
  { knownRevision, wasLastOwner }: Claim,
  log: Logger,
): Promise<void> {
  commit.touch();
  const hasMoved = await renewMark(database, commit.transaction);
  // Only the last owner can see that a crash or a failover has lost nothing.
  if (commit.head.revision < knownRevision || (hasMoved && !wasLastOwner))
    await afterStoreWentBack(commit, log);
  await cutOffAllReaders(commit, () => undefined);
  await restartDeadlines(commit);
}

/** New mail gets positions that no reader has seen, so no old acknowledgement can settle it. */
async function afterStoreWentBack(commit: Commit<Routes>, log: Logger): Promise<void> {
  const { mailboxes, routes, head, nowMs } = commit;
  log.warn(
    { lastWriteAt: new Date(head.timeMs) },
    'the store has been restored or has failed over; what it accepted after its last write is missing',
  );
  head.nextId = head.epoch = skipAhead(head.nextId, nowMs);
  head.revision = skipAhead(head.revision, nowMs);
  await mailboxes.load(routes.inboxesById.keys());
  for (const id of routes.inboxesById.keys()) {
    const state = mailboxes.edit(id);
    addRun(state.settled, state.next, (state.next = skipAhead(state.next, nowMs)));
  }
}

export async function afterClockWentBack(
  commit: Commit<Routes>,
  byMs: number,
  log: Logger,
): Promise<void> {
  const { transaction, mailboxes, nowMs } = commit;
  log.error(
    { byMs, from: new Date(nowMs + byMs), to: new Date(nowMs) },
    'the clock has jumped back, and times of acceptance go on from the new time',
  );
  commit.touch();
  const ids = await recheckExpiries(transaction, nowMs);
  await mailboxes.load(ids);
  for (const id of ids) {
    const state = mailboxes.edit(id);
    const error = { below: state.next, afterMs: nowMs, byMs };
    state.clockErrors = [...(state.clockErrors ?? []), error];
  }
  retimeTimers(transaction, nowMs, byMs);
  commit.timers.wakeAt(nowMs);
  await retimeRetries(commit, byMs);
  await restartDeadlines(commit);
}

/** No stream outlasts the log's owner. Its reader comes back by itself, and is blamed for nothing. */
export async function cutOffAllReaders(commit: Commit<Routes>, cursorOf: CursorOf): Promise<void> {
  for (const id of await loadLiveInboxes(commit)) {
    const state = commit.mailboxes.get(id);
    for (const { serial } of state ? connectedReaders(state) : [])
      cutOffReader(commit, id, serial, 'replica', cursorOf);
  }
}

/** Nobody could come back or renew while the log was down, so that time is not counted. */
export async function restartDeadlines(commit: Commit<Routes>): Promise<void> {
  for (const id of await loadLiveInboxes(commit)) {
    if (!commit.routes.inboxesById.has(id)) continue;
    startHold(commit, id);
    for (const { lease } of commit.mailboxes.edit(id).readers)
      if (lease) lease.untilMs = commit.realMs + lease.durationMs;
  }
}

async function loadLiveInboxes({ transaction, mailboxes }: Commit<Routes>): Promise<Set<number>> {
  const ids = new Set([...(await findLiveInboxes(transaction)), ...mailboxes.changes.keys()]);
  await mailboxes.load(ids);
  return ids;
}
