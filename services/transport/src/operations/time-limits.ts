import type { Change } from '../commit/change.js';
import { isExpired } from '../rules/entry.js';
import { isOnLease, MAX_SETTLED_RUNS } from '../rules/inbox-state.js';
import { deliveredBelow, removeReader, type CursorOf } from '../rules/readers.js';
import { earliestExpiry, setRowExpiry, type ExpiringRow } from '../sql/mail.js';
import { drainSome } from './end-inbox.js';
import { expire } from './give-up.js';
import { blameForCrash, endAfterHold, startHold } from './readers.js';
import { recallSome, releaseSome } from './unjudged-mail.js';

/** Expired mail that a reader has in hand is left to it, and looked at again after this long. */
const LOOK_AGAIN_MS = 5000;

/** Ends the inbox's leases and its hold, if their time has come, and moves mail that is to be moved. */
export async function enforceDeadlines(
  change: Change,
  inboxId: number,
  cursorOf: CursorOf,
): Promise<void> {
  const { mailboxes, nowMs } = change;
  await mailboxes.load([inboxId]);
  for (const reader of mailboxes.get(inboxId)?.readers ?? []) {
    if (!isOnLease(reader) || reader.lease!.untilMs > nowMs) continue;
    removeReader(mailboxes.edit(inboxId), reader, cursorOf);
    startHold(change, inboxId);
    await blameForCrash(change, inboxId, reader.lease!.positions);
  }
  const inbox = change.routes.inboxesById.get(inboxId);
  if (inbox && mailboxes.get(inboxId)!.dropAtMs! <= nowMs) await endAfterHold(change, inbox);
  await recallSome(change, inboxId);
  await releaseSome(change, inboxId);
  await drainSome(change, inboxId);
}

export async function expireRow(
  change: Change,
  row: ExpiringRow,
  cursorOf: CursorOf,
): Promise<void> {
  const { mailboxes, nowMs } = change;
  const { inboxId } = row;
  await mailboxes.load([inboxId]);
  const state = mailboxes.get(inboxId);
  if (!state) return;
  const { mail } = await mailboxes.read(inboxId, row.first, 1);
  const inRow = mail.filter(({ position }) => position <= row.last);

  const [sole] = state.readers.filter(({ lease }) => !lease);
  const inHandBelow = sole ? deliveredBelow(state, sole, cursorOf) : 0;
  const leased = new Set(state.readers.flatMap(({ lease }) => lease?.positions ?? []));
  const expired = inRow
    .filter(({ entry }) => isExpired(entry, nowMs))
    .map(({ position }) => position);
  // Each gap makes the state larger. Past this many, mail expires when a reader comes to it.
  const isScattered = state.settled.length / 2 >= MAX_SETTLED_RUNS / 3;
  const free = isScattered
    ? []
    : expired.filter((position) => position >= inHandBelow && !leased.has(position));
  await expire(change, inboxId, free);

  const nextMs = earliestExpiry(
    inRow.map(({ entry }) => entry).filter((entry) => !isExpired(entry, nowMs)),
  );
  const isUnfinished = free.length < expired.length;
  await setRowExpiry(
    change.transaction,
    row,
    isScattered
      ? null
      : isUnfinished
        ? Math.min(nextMs ?? Infinity, nowMs + LOOK_AGAIN_MS)
        : nextMs,
  );
}
