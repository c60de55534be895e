import { checkAmount, checkName, invalid, messageOf, shown, type Timing } from '@entente/contracts';
import { Cron } from 'croner';
import type { Timer } from '../log/sql/timers.js';

const MIN_EVERY_MS = 50;

/** Gives it with only the fields that apply. */
export function checkTiming(timing: Timing | null, nowMs: number): Timing {
  const { cron, timeZone, everyMs, atMs } = timing ?? {};
  if ([cron, everyMs, atMs].filter((one) => one !== undefined).length !== 1)
    throw invalid('a schedule takes exactly one of a cron expression, an interval and a time');
  if (cron === undefined && timeZone !== undefined)
    throw invalid('only a cron expression takes a time zone');
  if (everyMs !== undefined)
    return { everyMs: checkAmount('every_ms', everyMs, { min: MIN_EVERY_MS }) };
  if (atMs !== undefined) return { atMs: checkAmount('at_ms', atMs) };
  const checked = { cron: cron!.trim(), timeZone: timeZone ?? 'UTC' };
  checkCron(checked.cron, checked.timeZone, nowMs);
  return checked;
}

function checkCron(cron: string, timeZone: string, nowMs: number): void {
  checkName('the cron expression', cron);
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw invalid(`the time zone ${shown(timeZone)} is unknown; use a name such as Europe/Berlin`);
  }
  let tickMs: number | undefined;
  try {
    // The library would take it for a date.
    if (cron.includes(':')) throw new Error('it has a colon');
    tickMs = cronTickAfter({ cron, timeZone }, nowMs);
  } catch (error) {
    const reason = messageOf(error).replace(/^Cron\w*: /, '');
    throw invalid(`${shown(cron)} is not a cron expression: ${reason}`);
  }
  if (tickMs === undefined) throw invalid(`the cron expression ${shown(cron)} never comes due`);
}

export function firstTick(timing: Timing, nowMs: number): number {
  return timing.atMs ?? (timing.everyMs ? nowMs + timing.everyMs : cronTickAfter(timing, nowMs)!);
}

/** The tick to follow one that has fired, leaving out any up to `missedToMs`. Undefined if none does. */
export function nextTick({ terms, dueMs }: Timer, missedToMs: number): number | undefined {
  const afterMs = Math.max(dueMs, missedToMs);
  if (terms.everyMs) return afterMs + terms.everyMs - ((afterMs - dueMs) % terms.everyMs);
  return terms.cron ? cronTickAfter(terms, afterMs) : undefined;
}

/** For a clock that has gone back. The tick that it last fired for is not repeated. */
export function tickAfterStepBack({ terms, dueMs, setMs }: Timer): number | undefined {
  const nextMs = cronTickAfter(terms, dueMs);
  if (nextMs === undefined || nextMs > setMs) return nextMs;
  const followingMs = cronTickAfter(terms, nextMs);
  return (followingMs ?? Infinity) > setMs ? followingMs : nextMs;
}

function cronTickAfter({ cron, timeZone }: Timing, afterMs: number): number | undefined {
  return new Cron(cron!, { timezone: timeZone }).nextRun(new Date(afterMs))?.getTime();
}
