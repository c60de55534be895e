import { drainSome } from '../agents/end-inbox.js';
import { expire } from '../delivery/give-up.js';
import { blameForCrash, endAfterHold, isPassedOn, startHold } from '../delivery/readers.js';
import type { Commit } from '../log/commit.js';
import { expiryOf, isBackingOff, isOnLease, MAX_SETTLED_RUNS } from '../log/inbox-state.js';
import { deliveredBelow, removeReader, type CursorOf } from '../log/readers.js';
import { setRowExpiry, type ExpiringRow } from '../log/sql/mail.js';
import { recallSome, releaseSome } from '../redirect/start-and-end.js';
import type { Routes } from '../routing/routes.js';

/** Expired mail that a reader has in hand is left to it, and looked at again after this long. */
const LOOK_AGAIN_MS = 5000;

/** Ends the inbox's leases and its hold, if their time has come, and moves mail that is to be moved. */
export async function enforceDeadlines(
  commit: Commit<Routes>,
  inboxId: number,
  cursorOf: CursorOf,
): Promise<void> {
  const { mailboxes, realMs } = commit;
  await mailboxes.load([inboxId]);
  for (const reader of mailboxes.get(inboxId)?.readers ?? []) {
    if (!isOnLease(reader) || reader.lease!.untilMs > realMs) continue;
    removeReader(mailboxes.edit(inboxId), reader, cursorOf);
    startHold(commit, inboxId);
    if (!isPassedOn(commit, inboxId)) await blameForCrash(commit, inboxId, reader.lease!.positions);
  }
  const inbox = commit.routes.inboxesById.get(inboxId);
  if (inbox && mailboxes.get(inboxId)!.dropAtMs! <= realMs) await endAfterHold(commit, inbox);
  await recallSome(commit, inboxId);
  await releaseSome(commit, inboxId);
  await drainSome(commit, inboxId);
}

export async function expireRow(
  commit: Commit<Routes>,
  row: ExpiringRow,
  cursorOf: CursorOf,
): Promise<void> {
  const { mailboxes, nowMs } = commit;
  const { inboxId } = row;
  await mailboxes.load([inboxId]);
  const state = mailboxes.get(inboxId);
  if (!state) return;
  const { mail } = await mailboxes.read(inboxId, row.first, 1);
  const inRow = mail
    .filter(({ position }) => position <= row.last)
    .map(({ position, entry }) => ({ position, atMs: expiryOf(state, position, entry.message) }));

  const [sole] = state.readers.filter(({ lease }) => !lease);
  const inHandBelow = sole ? deliveredBelow(state, sole, cursorOf) : 0;
  const leased = new Set(state.readers.flatMap(({ lease }) => lease?.positions ?? []));
  const expired = inRow.filter(({ atMs }) => atMs <= nowMs).map(({ position }) => position);
  // Each gap makes the state larger. Past this many, mail expires when a reader comes to it.
  const isScattered = state.settled.length / 2 >= MAX_SETTLED_RUNS / 3;
  const free = isScattered
    ? []
    : expired.filter((at) => isBackingOff(state, at) || (at >= inHandBelow && !leased.has(at)));
  await expire(commit, inboxId, free);

  const later = inRow.map(({ atMs }) => atMs).filter((atMs) => atMs > nowMs);
  const nextMs = Math.min(
    ...later,
    free.length < expired.length ? nowMs + LOOK_AGAIN_MS : Infinity,
  );
  setRowExpiry(commit.transaction, row, isScattered || nextMs === Infinity ? null : nextMs);
}
