import { envelopeToKqml, nameKey, type Mail } from '@entente/contracts';
import { Pattern } from '@entente/kqml';
import { andThen, EVENT_NAMES, hasEnded, isRecurring, unchanged } from './commitment.js';
import type { Commitment, EventName, Transition, Trigger } from './commitment.js';
import { designate, fire, hasOccurred } from './transitions.js';
import { speaksFor } from './utterance.js';

export const DEADLINE_PASSED = 'the deadline passed';

/** The events that could still change it, in the order in which simultaneous ones occur. */
function awaited(commitment: Commitment): [EventName, Trigger][] {
  const { events, state } = commitment;
  if (!events || hasEnded(commitment)) return [];
  return EVENT_NAMES.flatMap((name): [EventName, Trigger][] => {
    const trigger = events[name];
    const recurs = name === 'perform' && isRecurring(commitment) && state !== 'created';
    if (!trigger || (name === 'start' && state !== 'created')) return [];
    return recurs || !hasOccurred(commitment, name) ? [[name, trigger]] : [];
  });
}

function nextTimed(commitment: Commitment): { name: EventName; atMs: number } | undefined {
  if (hasEnded(commitment)) return undefined;
  const { dueAtMs, state } = commitment;
  let next: { name: EventName; atMs: number } | undefined;
  for (const [name, trigger] of awaited(commitment)) {
    if (!('atMs' in trigger) || (next && next.atMs <= trigger.atMs)) continue;
    const isIdleTick =
      name === 'perform' &&
      trigger.kind === 'interval' &&
      state !== 'started' &&
      state !== 'created';
    if (!isIdleTick) next = { name, atMs: trigger.atMs };
  }
  const isDeadlineFirst = dueAtMs !== undefined && (!next || dueAtMs < next.atMs);
  return isDeadlineFirst ? { name: 'violation', atMs: dueAtMs } : next;
}

/** When its next timed event is due, the deadline included. `advance` to any later time fires it. */
export function nextEventAtMs(commitment: Commitment): number | undefined {
  return nextTimed(commitment)?.atMs;
}

/**
 * Fires, each at its own time, the timed events that are due strictly before `untilMs`: a watermark,
 * or the time at which a message was accepted. So a reply at the very deadline is in time.
 */
export function advance(commitment: Commitment, untilMs: number): Transition {
  let change = unchanged(commitment);
  for (let next; (next = nextTimed(change.commitment)) && next.atMs < untilMs;) {
    const { name } = next;
    const atMs = Math.max(next.atMs, commitment.createdAtMs);
    const why = name === 'violation' ? DEADLINE_PASSED : undefined;
    change = andThen(change, (current) => fire(current, name, atMs, why));
  }
  return change;
}

/** The patterns of its message events. Pass the traffic that matches one to `observe`. */
export function awaitedPatterns(commitment: Commitment): string[] {
  return awaited(commitment).flatMap(([, event]) =>
    event.kind === 'message' ? event.pattern : [],
  );
}

/** Fires the events that this message matches. Others' mail is none of the debtor's business. */
export function observe(commitment: Commitment, mail: Mail, isOpenMode = false): Transition {
  const { debtor, debtorId, createdAtMs } = commitment;
  const { envelope, origin, acceptedAtMs } = mail;
  const isOwn =
    speaksFor(origin, debtor, isOpenMode ? undefined : debtorId) ||
    nameKey(envelope.receiver) === nameKey(debtor);
  if (!isOwn || acceptedAtMs < createdAtMs) return unchanged(commitment);
  let change = advance(commitment, acceptedAtMs);
  for (const [name, trigger] of awaited(change.commitment)) {
    if (trigger.kind !== 'message') continue;
    if (!Pattern.parse(trigger.pattern).matches(envelopeToKqml(envelope))) continue;
    change = andThen(change, (current) => fire(current, name, acceptedAtMs, 'a message matched'));
  }
  return change;
}

/** The commitments that its events wait on. Pass each change of one of them to `follow`. */
export function awaitedSerials(commitment: Commitment): number[] {
  const serials = awaited(commitment).flatMap(([, event]) =>
    'serial' in event ? event.serial : [],
  );
  return [...new Set(serials)];
}

/**
 * Tells it of a change to a commitment that it waits on. When it is created, pass that one as it
 * stands, `unchanged`. It is cancelled if its guard ends badly, or if it waits to start or perform
 * on an outcome that can no longer come. One that recurs with its guard stops with it.
 */
export function follow(commitment: Commitment, other: Transition, nowMs: number): Transition {
  const { serial, state } = other.commitment;
  const why = `commitment ${serial} is ${state}`;
  let change = unchanged(commitment);
  for (const [name, trigger] of awaited(commitment)) {
    if (!('serial' in trigger) || trigger.serial !== serial) continue;
    const guardStatus = other.releasedWith;
    const isOutcome = trigger.kind === 'outcome';
    const stopsToo = !isOutcome && state === 'fulfilled' && commitment.hasSucceeded;
    // With no deadline, nothing else would end one whose guard is fulfilled without its action.
    const isStranded = commitment.graceMs !== undefined && commitment.state !== 'perform-action';
    const isHopeless =
      hasEnded(other.commitment) && (isOutcome || state !== 'fulfilled' || isStranded);
    if (isOutcome && trigger.state === state) {
      change = andThen(change, (current) => fire(current, name, nowMs, why));
    } else if (!isOutcome && guardStatus !== undefined) {
      change = andThen(change, (current) => fire({ ...current, guardStatus }, name, nowMs));
    } else if (stopsToo && name === 'perform') {
      if (isStranded) change = andThen(change, (current) => fire(current, 'stop', nowMs, why));
    } else if (isHopeless && (name === 'start' || name === 'perform')) {
      change = andThen(change, (current) => designate(current, 'cancelled', nowMs, why));
    }
  }
  return change;
}
