import { StatusError } from '@entente/contracts';
import type { Share } from '@entente/runtime';
import type { Commit } from './commit.js';
import type { Placed } from './entry.js';
import {
  backingOffCount,
  bordersSettled,
  expiryOf,
  isBackingOff,
  isScattered,
  isWaiting,
  isWithheld,
  MAX_BACKING_OFF,
  type InboxState,
  type ReaderState,
} from './inbox-state.js';
import { NoMemoryYet } from './memory.js';
import type { OrderingIndex } from './ordering.js';

/** How much is read in search of a free conversation before other commits get their turn. */
const SCANNED_AT_ONCE_BYTES = 256 * 1024;
const MAX_LEASED_AT_ONCE = 1000;
const MAX_LEASED_AT_ONCE_BYTES = 4 * 1024 * 1024;

export interface Leased {
  /** By the serial number of its reader. */
  mail: Map<number, Placed[]>;
  /** The positions that were passed over, as their time to live has ended. */
  expired: number[];
  /** Another round might lease more. */
  isUnfinished: boolean;
}

/**
 * Leases the oldest message of each free conversation to the member that holds least.
 *
 * @param byteRoom By serial number, the members to serve and how many bytes each still takes.
 * @param share Made to cover what is read. Leasing stops where it cannot, and it may be left waiting.
 */
export async function leaseMail(
  commit: Commit,
  inboxId: number,
  index: OrderingIndex,
  byteRoom: Map<number, number>,
  share: Share,
): Promise<Leased> {
  const leased: Leased = { mail: new Map(), expired: [], isUnfinished: false };
  try {
    return await leaseInto(leased, commit, inboxId, index, byteRoom, share);
  } catch (error) {
    if (!(error instanceof NoMemoryYet)) throw error;
    return { ...leased, isUnfinished: true };
  }
}

async function leaseInto(
  leased: Leased,
  commit: Commit,
  inboxId: number,
  index: OrderingIndex,
  byteRoom: Map<number, number>,
  share: Share,
): Promise<Leased> {
  const { mailboxes, nowMs, realMs } = commit;
  await mailboxes.load([inboxId]);
  const current = (): InboxState => mailboxes.get(inboxId)!;
  if (!mailboxes.get(inboxId) || isWithheld(current()) || !takerOf(current(), byteRoom))
    return leased;

  // Mail behind a busy conversation is looked for only once nothing nearer is free.
  if (freeHeads(current(), index).length === 0 && index.next < current().next) {
    const { mail, next } = await mailboxes.read(inboxId, index.next, SCANNED_AT_ONCE_BYTES, share);
    index.add(mail, next);
  }
  const free = freeHeads(current(), index);
  // What is leased must be free to settle, so it is here that the gaps are kept within their limit.
  const isHeldBack = free.length > 0 && isScattered(current());
  const heads = isHeldBack ? free.filter((position) => bordersSettled(current(), position)) : free;
  const at = new Map<number, Placed>();
  let count = 0;
  let bytes = 0;
  for (const position of heads) {
    if (!takerOf(current(), byteRoom)) return leased;
    if (++count > MAX_LEASED_AT_ONCE || bytes > MAX_LEASED_AT_ONCE_BYTES) break;
    if (!takerOf(current(), byteRoom, position)) continue;
    if (!at.has(position))
      for (const one of (await mailboxes.read(inboxId, position, 1, share)).mail)
        at.set(one.position, one);
    const placed = at.get(position)!;
    bytes += placed.entry.bytes;
    leased.isUnfinished = true;
    if (!share.tryHold(bytes) && leased.mail.size > 0) break;
    if (expiryOf(current(), position, placed.entry.message) <= nowMs) {
      leased.expired.push(position);
      continue;
    }
    const { serial, lease } = takerOf(mailboxes.edit(inboxId), byteRoom, position)!;
    if (lease!.positions.push(position) === 1) lease!.untilMs = realMs + lease!.durationMs;
    byteRoom.set(serial, byteRoom.get(serial)! - placed.entry.bytes);
    if (!leased.mail.get(serial)?.push(placed)) leased.mail.set(serial, [placed]);
  }
  if (isHeldBack) return leased;
  // Suspects that nobody can take just now must not hide the mail behind them.
  if (!leased.isUnfinished && heads.length > 0 && index.next < current().next) {
    const { mail, next } = await mailboxes.read(inboxId, index.next, SCANNED_AT_ONCE_BYTES, share);
    index.add(mail, next);
    leased.isUnfinished = true;
  }
  leased.isUnfinished ||= index.next < current().next;
  return leased;
}

function freeHeads(state: InboxState, index: OrderingIndex): number[] {
  const held = new Set(state.readers.flatMap(({ lease }) => lease?.positions ?? []));
  const isFull = backingOffCount(state) >= MAX_BACKING_OFF;
  return index
    .heads((position) => isWaiting(state, position))
    .filter((position) => !held.has(position) && !isBackingOff(state, position))
    .filter((position) => !isFull || state.failures[position]);
}

/** A member holds one suspect at a time, so that a message that kills readers takes no other with it. */
function takerOf(
  { readers, failures, retries }: InboxState,
  byteRoom: Map<number, number>,
  position = 0,
): ReaderState | undefined {
  const isSuspect = (at: number): boolean => failures[at]! > 0 && retries?.[at] === undefined;
  let taker: ReaderState | undefined;
  for (const reader of readers) {
    const held = reader.lease?.positions;
    if (
      !held ||
      reader.isDraining ||
      reader.replica === '' ||
      held.length >= reader.window ||
      !(byteRoom.get(reader.serial)! > 0)
    )
      continue;
    if (isSuspect(position) && held.some(isSuspect)) continue;
    if (!taker || held.length < taker.lease!.positions.length) taker = reader;
  }
  return taker;
}

export async function renewLease(commit: Commit, inboxId: number, readerId: string): Promise<void> {
  await commit.mailboxes.load([inboxId]);
  const isMember = ({ id, lease }: ReaderState): boolean => id === readerId && lease !== undefined;
  if (!commit.mailboxes.get(inboxId)?.readers.some(isMember))
    throw new StatusError(
      'NOT_FOUND',
      'the lease has ended, and its mail has passed to other readers',
    );
  const lease = commit.mailboxes.edit(inboxId).readers.find(isMember)!.lease!;
  lease.untilMs = commit.realMs + lease.durationMs;
}
