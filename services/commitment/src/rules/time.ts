import { EVENT_NAMES, hasEnded, type Commitment, type Events } from '../model/index.js';
import type { Entry, Step } from './entry.js';

/** The transport lets its time stand still for a clock that is behind by less. */
const MAX_CLOCK_LAG_MS = 5000;
/** The steps from which a deadline may be reckoned. */
const SETS_DEADLINE: Step['kind'][] = ['created', 'stop', 'executed', 'amended', 'extended'];

/** Whether only a clock that has since been put back can have shown this time. */
export function isFuture(ms: number, nowMs: number): boolean {
  return ms > nowMs + MAX_CLOCK_LAG_MS;
}

/** The commitment with the times that were reckoned from a clock that was ahead put right. */
export function retimed({ commitment, history }: Entry, nowMs: number): Commitment {
  const { createdAtMs, dueAtMs, allowanceMs } = commitment;
  // One that is far off may be a date that was meant, and the error matters less to it.
  const moved = (ms: number, fromMs: number): number =>
    isFuture(fromMs, nowMs) && ms >= fromMs && ms - fromMs < (fromMs - nowMs) / 2
      ? nowMs + ms - fromMs
      : ms;
  const next = { ...commitment };
  if (isFuture(createdAtMs, nowMs)) next.createdAtMs = nowMs;
  if (dueAtMs !== undefined) {
    const setAtMs = history.findLast(({ kind }) => SETS_DEADLINE.includes(kind))!.atMs;
    next.dueAtMs = Math.min(moved(dueAtMs, setAtMs), nowMs + (allowanceMs ?? Infinity));
  }
  for (const name of EVENT_NAMES) {
    const event = commitment.events?.[name];
    if (!event || !('atMs' in event)) continue;
    const atMs =
      event.kind === 'interval'
        ? Math.min(event.atMs, nowMs + event.everyMs)
        : moved(event.atMs, createdAtMs);
    next.events = { ...next.events, [name]: { ...event, atMs } } satisfies Events;
  }
  return next;
}

/** The commitment with its times as they were, once the clock has returned to them. */
export function unmoved({ commitment, beforeMove }: Entry, nowMs: number): Commitment | undefined {
  if (!beforeMove || beforeMove.createdAtMs > nowMs || hasEnded(commitment)) return undefined;
  const next = { ...commitment, createdAtMs: beforeMove.createdAtMs };
  if (next.dueAtMs !== undefined) next.dueAtMs = Math.max(next.dueAtMs, beforeMove.dueAtMs ?? 0);
  for (const name of EVENT_NAMES) {
    const event = beforeMove.events?.[name];
    if (event?.kind === 'time') next.events = { ...next.events, [name]: event };
  }
  return next;
}
