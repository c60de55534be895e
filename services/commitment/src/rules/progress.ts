import type { GetWatermarkResponse, Mail } from '@entente/contracts';
import { EVERY_PARTITION, type Entry } from './entry.js';
import { isFuture } from './time.js';

const MAX_GAPS = 16;

/** A message's place in the transport's one order. */
export type Place = [acceptedAtMs: number, id: number];

/** Copies were lost between these times. */
interface Gap {
  fromMs: number;
  untilMs: number;
  /** The serial number that was next when it was found. */
  serial: number;
}

/** How far one partition has been judged. It is stored as JSON, with each commit's changes. */
export interface Progress {
  inboxId: number;
  /** Of the next copy that is expected. */
  position: number;
  missedCopies: number;
  last: Place;
  /** Everything that was accepted before this time has been judged. */
  watermarkMs: number;
  gaps: Gap[];
}

export function newProgress(): Progress {
  return { inboxId: 0, position: 1, missedCopies: 0, last: [0, 0], watermarkMs: 0, gaps: [] };
}

export function placeOf({ acceptedAtMs, id }: Mail): Place {
  return [acceptedAtMs, Number(id)];
}

/** Times go back with the clock, and ids with a store that is replaced and bears no trace of it. */
export function isAfter([ms, id]: Place, [otherMs, otherId]: Place, nowMs: number): boolean {
  return id > otherId || (ms > otherMs && !isFuture(ms, nowMs));
}

/** Whether a partition has yet to judge a message that is copied to all. */
export function isBehind({ last, watermarkMs }: Progress, [ms, id]: Place): boolean {
  return id > last[1] && watermarkMs <= ms;
}

/** Follows the transport's time back. */
export function stepBack(progress: Progress, toMs: number): void {
  progress.watermarkMs = toMs;
  progress.last[0] = Math.min(progress.last[0], toMs);
  for (const gap of progress.gaps) {
    gap.fromMs = Math.min(gap.fromMs, toMs);
    gap.untilMs = Math.min(gap.untilMs, toMs);
  }
}

/** Moves on to a copy or a watermark, and says whether any copy before it was lost. */
export function moveTo(
  progress: Progress,
  to: Omit<GetWatermarkResponse, 'waiting'>,
  nextSerial: number,
): boolean {
  const { gaps } = progress;
  const hasGap =
    to.missedCopies > progress.missedCopies ||
    to.nextPosition !== progress.position ||
    (to.inboxId !== progress.inboxId && progress.inboxId !== 0);
  if (hasGap)
    gaps.push({ fromMs: progress.watermarkMs, untilMs: to.watermarkMs, serial: nextSerial });
  if (gaps.length > MAX_GAPS) gaps.splice(0, 2, { ...gaps[1]!, fromMs: gaps[0]!.fromMs });
  progress.inboxId = to.inboxId;
  progress.position = to.nextPosition;
  progress.missedCopies = to.missedCopies;
  progress.watermarkMs = Math.max(progress.watermarkMs, to.watermarkMs);
  return hasGap;
}

export function watermarkOf(partitions: readonly Progress[], lane: number): number {
  return lane === EVERY_PARTITION
    ? Math.min(...partitions.map(({ watermarkMs }) => watermarkMs))
    : partitions[lane]!.watermarkMs;
}

/** Whether a copy that was lost could have settled it by this time. */
export function isUnjudgeable(
  partitions: readonly Progress[],
  { home, commitment: { serial, createdAtMs } }: Entry,
  atMs: number,
): boolean {
  const overlaps = (gap: Gap): boolean => createdAtMs <= gap.untilMs && atMs >= gap.fromMs;
  return home === EVERY_PARTITION
    ? partitions.some(({ gaps }) => gaps.some(overlaps))
    : partitions[home]!.gaps.some((gap) => overlaps(gap) && serial < gap.serial);
}
