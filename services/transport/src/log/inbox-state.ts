import type { Message } from '@entente/contracts';
import { includes, runAround, sizeOf, type Ranges } from './ranges.js';

/** Everything about an inbox but its mail. It is stored as JSON, so a change here is a migration. */
export interface InboxState {
  /** The commit that wrote it. */
  revision: number;
  /** The position that the next message gets. The first is 1. */
  next: number;
  /** Always starts with a run from 0. */
  settled: Ranges;
  bytes: number;
  readers: ReaderState[];
  /** How far each earlier reader may have got, which is what counts a message's attempts. */
  marks: number[];
  /** By position: how often the message was sent back, or was in hand when its reader died. */
  failures: Record<number, number>;
  /** By position, for mail whose last failure asked for a later retry: when, or 0 once it is due. */
  retries?: Record<number, number> | undefined;
  /** In a main inbox: its agent's delayed messages and schedules. It is replaced, never changed. */
  timers?: { delayed: number; schedules: number; bytes: number } | undefined;
  missedCopies: number;
  /** It is a platform service's, so it counts in no figure about agents' mail. */
  isInternal?: boolean;
  /** Its mail has been handled already, and stands for questions that are still being answered. */
  keepsOpen?: boolean;
  /** Nothing is delivered. */
  isPaused?: boolean | undefined;
  /** Its agent has just been protected. Nothing is delivered, and from then on its mail moves to the screen. */
  recallAtMs?: number | undefined;
  /** It is a screen whose protection has ended, and its mail is on its way to the agent. */
  isReleasing?: boolean;
  /** When the hold runs out. Set only while there is no reader. */
  dropAtMs?: number;
  /** The sole reader that vanished last. It is blamed only if another comes in its place. */
  lost?: { readerId: string; deliveredBelow: number };
  /** Mail below this position is delivered one at a time, to find which message kills readers. */
  singlyBelow?: number;
  /** Readers with a lower serial number were taken over from. */
  displacedBelow?: number;
  /** The serial number of the last reader that was closed in good order. */
  closedSerial?: number;
  /** By question that its agent put to several: how many of the copies have been given up. */
  undelivered?: Record<string, number>;
  /** Mail below the position that was stamped later than `afterMs` has its times too late by so much. */
  clockErrors?: { below: number; afterMs: number; byMs: number }[] | undefined;
  /** The inbox is gone from the routes, and its mail is on its way to the dead letters. */
  ending?: { agent: string; owner: string | undefined; inbox: string; detail: string };
}

export interface ReaderState {
  /** The caller's, and the same when it reconnects. */
  id: string;
  /** Rises with each stream. */
  serial: number;
  /** Who serves its stream. Empty while a member of a pool is cut off but keeps its lease. */
  replica: string;
  window: number;
  /** It is finishing what it has. It is leased no more, and is not taken over from. */
  isDraining?: boolean;
  /** Only members of a pool have one. */
  lease?: { durationMs: number; untilMs: number; positions: number[] };
}

/** Keeps the state small. A sole reader's window cannot cause it, but a pool's slow conversation can. */
export const MAX_SETTLED_RUNS = 30_000;

/** Likewise. While this many messages are backing off, no new ones are delivered. */
export const MAX_BACKING_OFF = 10_000;

export function newInboxState(): InboxState {
  return {
    revision: 0,
    next: 1,
    settled: [0, 1],
    bytes: 0,
    readers: [],
    marks: [],
    failures: {},
    missedCopies: 0,
  };
}

export function copyOf(state: InboxState): InboxState {
  return {
    ...state,
    settled: [...state.settled],
    readers: state.readers.map((reader) => ({
      ...reader,
      lease: reader.lease && { ...reader.lease, positions: [...reader.lease.positions] },
    })),
    marks: [...state.marks],
    failures: { ...state.failures },
    retries: state.retries && { ...state.retries },
  };
}

/** The oldest unsettled position, or `next` if there is none. */
export function oldestPosition(state: InboxState): number {
  return state.settled[1]!;
}

/** The oldest position that a reader may be given, or `next` if there is none. */
export function oldestDeliverable(state: InboxState): number {
  let position = oldestPosition(state);
  while (isBackingOff(state, position))
    position = runAround(state.settled, position + 1)?.[1] ?? position + 1;
  return position;
}

export function isBackingOff({ retries }: InboxState, position: number): boolean {
  return Boolean(retries?.[position]);
}

export function backingOffCount({ retries }: InboxState): number {
  return retries ? Object.values(retries).filter(Boolean).length : 0;
}

export function nextRetryMs({ retries }: InboxState): number | undefined {
  const times = retries && Object.values(retries).filter(Boolean);
  return times?.length ? times.reduce((a, b) => Math.min(a, b)) : undefined;
}

export function waitingCount(state: InboxState): number {
  return state.next - sizeOf(state.settled);
}

export function isWaiting(state: InboxState, position: number): boolean {
  return (
    Number.isInteger(position) &&
    position > 0 &&
    position < state.next &&
    !includes(state.settled, position)
  );
}

/** When the message's time to live ends, or Infinity. Its own stamp may be signed, so it stays as it is. */
export function expiryOf(state: InboxState, position: number, message: Message): number {
  let expiresAtMs = message.expiresAtMs || Infinity;
  if (state.clockErrors)
    for (const { below, afterMs, byMs } of state.clockErrors)
      if (position < below && message.acceptedAtMs > afterMs) expiresAtMs -= byMs;
  return expiresAtMs;
}

export function isScattered({ settled }: InboxState): boolean {
  return settled.length / 2 >= MAX_SETTLED_RUNS;
}

/** Settling it would add no run. */
export function bordersSettled({ settled }: InboxState, position: number): boolean {
  return includes(settled, position - 1) || includes(settled, position + 1);
}

export function attemptOf(state: InboxState, position: number): number {
  let readers = 0;
  for (const mark of state.marks) if (mark > position) readers++;
  return 1 + Math.max(readers, state.failures[position] ?? 0);
}

/** A stream is what makes a reader count as there. */
export function connectedReaders(state: InboxState): ReaderState[] {
  return state.readers.filter(({ replica }) => replica !== '');
}

export function isWithheld({ isPaused, recallAtMs }: InboxState): boolean {
  return isPaused === true || recallAtMs !== undefined;
}

/** Drops what the state says of positions that have been settled. */
export function tidy(state: InboxState): void {
  const oldest = oldestPosition(state);
  state.marks = state.marks.filter((mark) => mark > oldest);
  if (state.singlyBelow! <= oldest) state.singlyBelow = undefined;
  if (state.lost && state.lost.deliveredBelow <= oldest) state.lost = undefined;
  if (state.clockErrors?.every(({ below }) => below <= oldest)) state.clockErrors = undefined;
  for (const position in state.failures)
    if (!isWaiting(state, Number(position))) delete state.failures[position];
  for (const position in state.retries)
    if (!isWaiting(state, Number(position))) delete state.retries[Number(position)];
  if (state.retries && Object.keys(state.retries).length === 0) state.retries = undefined;
  for (const { lease } of state.readers)
    if (lease) lease.positions = lease.positions.filter((position) => isWaiting(state, position));
}

/** When time alone next changes the inbox: a hold or a lease runs out, or mail is to be moved. */
export function dueAtMs(state: InboxState): number | undefined {
  if (state.ending || state.isReleasing) return 0;
  let dueMs = Math.min(state.dropAtMs ?? Infinity, state.recallAtMs ?? Infinity);
  for (const reader of state.readers)
    if (isOnLease(reader)) dueMs = Math.min(dueMs, reader.lease!.untilMs);
  return dueMs === Infinity ? undefined : dueMs;
}

/** A connected member that holds nothing has no lease to lose. */
export function isOnLease({ lease, replica }: ReaderState): boolean {
  return lease !== undefined && (lease.positions.length > 0 || replica === '');
}
