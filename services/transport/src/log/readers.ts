import { StatusError } from '@entente/contracts';
import {
  backingOffCount,
  oldestDeliverable,
  type InboxState,
  type ReaderState,
} from './inbox-state.js';
import { sizeOf } from './ranges.js';

const MAX_MARKS = 100;
/** One crash is usually no message's fault, and going one at a time is slow. */
const CRASHES_BEFORE_GOING_SINGLY = 2;

/** How far a sole reader has got, if this replica serves it. */
export type CursorOf = (reader: ReaderState) => number | undefined;

/** No mail from this position on can be in the sole reader's hands. */
export function deliveredBelow(state: InboxState, reader: ReaderState, cursorOf: CursorOf): number {
  const passed = sizeOf(state.settled) + backingOffCount(state);
  return cursorOf(reader) ?? Math.min(state.next, passed + reader.window);
}

/** Those that would have to go for this reader to be let in. */
export function rivalsOf(state: InboxState, readerId: string, isShared: boolean): ReaderState[] {
  return state.readers.filter(({ id, lease }) => id !== readerId && !(isShared && lease));
}

export function hasDrainingRival(
  state: InboxState,
  { id, lease }: Omit<ReaderState, 'serial'>,
): boolean {
  const rivals = rivalsOf(state, id, lease !== undefined);
  return rivals.some(({ isDraining, replica }) => isDraining && replica !== '');
}

/** Lets the reader in, displacing its rivals. Returns the position to blame for a crash, if any. */
export function addReader(
  state: InboxState,
  reader: ReaderState,
  cursorOf: CursorOf,
): number | undefined {
  const rivals = rivalsOf(state, reader.id, reader.lease !== undefined);
  for (const rival of rivals) removeReader(state, rival, cursorOf);
  if (rivals.length > 0) state.displacedBelow = reader.serial;

  const earlier = state.readers.find(({ id }) => id === reader.id);
  if (earlier?.lease && reader.lease) reader.lease.positions = earlier.lease.positions;
  state.readers = [...state.readers.filter((other) => other !== earlier), reader];
  state.dropAtMs = undefined;

  const { lost } = state;
  const oldest = oldestDeliverable(state);
  state.lost = undefined;
  if (!lost || lost.readerId === reader.id || lost.deliveredBelow <= oldest) return undefined;
  if ((state.failures[oldest] ?? 0) + 1 >= CRASHES_BEFORE_GOING_SINGLY)
    state.singlyBelow = Math.max(state.singlyBelow ?? 0, lost.deliveredBelow);
  return oldest;
}

export function removeReader(state: InboxState, reader: ReaderState, cursorOf: CursorOf): void {
  state.readers = state.readers.filter(({ serial }) => serial !== reader.serial);
  const leased = reader.lease?.positions;
  const mark = leased
    ? leased.reduce((highest, position) => Math.max(highest, position + 1), 0)
    : deliveredBelow(state, reader, cursorOf);
  state.marks = [...state.marks.slice(1 - MAX_MARKS), mark];
}

/** Why the stream with this serial number must end: `closed` if it asked to. Undefined if it need not. */
export function endOfReader(
  state: InboxState | undefined,
  serial: number,
): StatusError | 'closed' | undefined {
  if (!state || state.ending)
    return new StatusError('ABORTED', 'the inbox has been deleted, or its agent has ended');
  if (state.readers.some((reader) => reader.serial === serial && reader.replica !== ''))
    return undefined;
  if (state.closedSerial === serial) return 'closed';
  if (serial < state.displacedBelow!)
    return new StatusError('ABORTED', 'a newer reader took over this inbox');
  return new StatusError('UNAVAILABLE', 'this reader was taken for gone; open the stream again');
}
