// None of these looks at the deadline. Call `advance` first, with the time that is to be judged by.
import { createEnvelope, nameKey, textValue, type Envelope } from '@entente/contracts';
import {
  addresseeOf,
  changed,
  hasEnded,
  isRecurring,
  unchanged,
  type Commitment,
  type EventName,
  type State,
  type Terms,
  type Transition,
  type Trigger,
} from './commitment.js';

export const DEFAULT_PRIORITY = 10;
export const DEFAULT_DEADLINE_MS = 60_000;

/** An action's status for "not now": the commitment starts over. */
export const DEFER = 8765;
/** An action's status for "no longer needed": it is fulfilled, and releases no dependant. */
export const DROP = 8766;
/** The status of an action that threw. */
export const RAISED = -5;

/** Gives the default deadline to one that is to have one, and was given none. */
export function create(
  terms: Terms,
  serial: number,
  nowMs: number,
  defaultDeadlineMs: number = DEFAULT_DEADLINE_MS,
): Transition {
  const priority = terms.priority ?? DEFAULT_PRIORITY;
  const draft: Commitment = Object.assign({}, terms, {
    serial,
    state: 'created' as const,
    priority,
    createdAtMs: nowMs,
  });
  setDeadline(draft, nowMs, defaultDeadlineMs);
  return changed(terms.events?.start ? draft : enter(draft, 'started', nowMs), 'created', nowMs);
}

function setDeadline(draft: Commitment, nowMs: number, defaultDeadlineMs: number): void {
  if (draft.persistent) {
    if (draft.dueAtMs !== undefined) draft.formerDueAtMs = draft.dueAtMs;
    delete draft.dueAtMs;
    return;
  }
  if (draft.dueAtMs !== undefined || draft.noDeadline) return;
  const { start, perform, violation, ...others } = draft.events ?? {};
  if (violation && 'atMs' in violation) {
    // As the deadline, it can be listed by and extended.
    draft.dueAtMs = violation.atMs;
    draft.events = { ...others, ...(start && { start }), ...(perform && { perform }) };
  } else if (isScheduled(draft) && draft.formerDueAtMs === undefined) {
    // The action must get its turn, however long the agent is busy or away.
    draft.graceMs = defaultDeadlineMs;
    startGrace(draft, nowMs);
  } else if (!isRecurring(draft)) {
    // Work that is set for tomorrow is not late in a minute.
    const times = [start, perform].map((event) => (event && 'atMs' in event ? event.atMs : 0));
    draft.dueAtMs = Math.max(nowMs, ...times) + defaultDeadlineMs;
  }
  // A creditor can extend a deadline, but not bring it forward by way of the flag.
  if (draft.formerDueAtMs !== undefined && draft.dueAtMs !== undefined)
    draft.dueAtMs = Math.max(draft.dueAtMs, draft.formerDueAtMs);
}

export function isScheduled({ action, policy }: Terms): boolean {
  return action !== undefined && policy === undefined;
}

function startGrace(draft: Commitment, atMs: number): void {
  const { state, graceMs, persistent, shared } = draft;
  if (graceMs === undefined || persistent || state !== 'ready-fulfilled') return;
  if (!isRecurring(draft) || shared === false) draft.dueAtMs ??= atMs + graceMs;
}

/** An event that comes only once cannot bring an action round again. */
function awaitsPerform(commitment: Commitment): boolean {
  if (!commitment.events?.perform) return false;
  return !commitment.action || isRecurring(commitment) || !hasOccurred(commitment, 'perform');
}

function enter(commitment: Commitment, state: State, atMs: number, reason?: string): Commitment {
  const next = { ...commitment, state };
  const perform = commitment.events?.perform;
  if (hasEnded(next)) {
    next.endedAtMs = atMs;
    if (reason && state !== 'fulfilled') next.reason = reason;
  } else if (state === 'started' && !awaitsPerform(next)) {
    next.state = 'perform-action';
  } else if (state === 'started' && perform?.kind === 'interval') {
    next.events = { ...next.events, perform: tickFrom(perform, atMs) };
  }
  if (state === 'started' && next.graceMs !== undefined) delete next.dueAtMs;
  startGrace(next, atMs);
  return next;
}

/** Ticks that passed while it was not waiting for one are not made up for. */
function tickFrom(interval: Extract<Trigger, { kind: 'interval' }>, fromMs: number): Trigger {
  const missed = Math.max(0, Math.ceil((fromMs - interval.atMs) / interval.everyMs));
  return { ...interval, atMs: interval.atMs + missed * interval.everyMs };
}

export function hasOccurred({ occurred }: Commitment, event: EventName): boolean {
  return occurred?.includes(event) ?? false;
}

/** One of its events occurs. A perform or stop that comes before the start is remembered. */
export function fire(
  commitment: Commitment,
  event: EventName,
  atMs: number,
  why?: string,
): Transition {
  if (hasEnded(commitment)) return unchanged(commitment);
  const state = stateAfter(commitment, event);
  let next = state ? enter(commitment, state, atMs, why) : commitment;
  const recurs = event === 'perform' && isRecurring(commitment) && commitment.state !== 'created';
  const tick = next.events?.perform;
  if (event === 'perform' && next !== commitment && tick?.kind === 'interval')
    next = { ...next, events: { ...next.events, perform: tickFrom(tick, atMs + 1) } };
  if (!recurs && event !== 'violation' && !hasOccurred(next, event))
    next = { ...next, occurred: [...(next.occurred ?? []), event] };
  return next === commitment ? unchanged(commitment) : changed(next, event, atMs, why);
}

function stateAfter(commitment: Commitment, event: EventName): State | undefined {
  const { state } = commitment;
  switch (event) {
    case 'start':
      if (state !== 'created') return undefined;
      if (hasOccurred(commitment, 'stop')) return 'ready-fulfilled';
      return hasOccurred(commitment, 'perform') ? 'perform-action' : 'started';
    case 'perform':
      return state === 'started' ? 'perform-action' : undefined;
    case 'stop':
      if (state !== 'started' && state !== 'perform-action') return undefined;
      return commitment.hasSucceeded && commitment.shared === false
        ? 'fulfilled'
        : 'ready-fulfilled';
    case 'violation':
      return 'violated';
  }
}

/** Does nothing to one that has ended. A creditor's release is a cancellation with that reason. */
export function designate(
  commitment: Commitment,
  state: 'started' | 'fulfilled' | 'cancelled',
  nowMs: number,
  reason?: string,
): Transition {
  if (hasEnded(commitment)) return unchanged(commitment);
  return changed(enter(commitment, state, nowMs, reason), 'designated', nowMs, reason);
}

/**
 * Records that its action ran, and returned `status` or threw. Until then nothing changes, so the
 * commitment of an agent that crashed is still executable. Does nothing to one that has ended.
 */
export function execute(
  commitment: Commitment,
  status: number | 'raised',
  nowMs: number,
  comment?: string,
): Transition {
  if (hasEnded(commitment)) return unchanged(commitment);
  const rest = isRecurring(commitment) ? 'started' : 'ready-fulfilled';
  const ran = commitment.state === 'perform-action' ? enter(commitment, rest, nowMs) : commitment;
  const detail = `status ${status === 'raised' ? RAISED : status}${comment ? `: ${comment}` : ''}`;
  const executed = (next: Commitment): Transition => changed(next, 'executed', nowMs, detail);
  if (status === 'raised') return executed(ran);
  if (status === DEFER) return executed(enter(commitment, 'started', nowMs));
  if (status === DROP) return executed(enter(ran, 'fulfilled', nowMs));
  if (status < 0) {
    const failed = enter(ran, 'cancelled', nowMs, `its action failed with ${detail}`);
    return changed(failed, 'failed', nowMs, detail);
  }
  if (isRecurring(ran) && ran.state !== 'ready-fulfilled')
    return { ...executed({ ...ran, hasSucceeded: true }), releasedWith: status };
  const next = ran.shared === false ? enter(ran, 'fulfilled', nowMs) : ran;
  return { ...executed(next), releasedWith: status };
}

/** What the debtor tells the creditor after a `failed` happening. */
export function failureEnvelope(commitment: Commitment): Envelope {
  const { debtor, label, conversationId, act, reason = 'failed' } = commitment;
  return createEnvelope({
    performative: 'failure',
    sender: debtor,
    receiver: addresseeOf(commitment),
    inReplyTo: label,
    conversationId,
    parameters: [
      ...(act ? [{ name: 'act', value: textValue(act) }] : []),
      { name: 'comment', value: textValue(reason) },
    ],
  });
}

/** A message ends it. One that was violated already stays so, and records the first such as late. */
export function answer(
  commitment: Commitment,
  state: 'fulfilled' | 'cancelled',
  atMs: number,
  why?: string,
): Transition {
  if (!hasEnded(commitment))
    return changed(enter(commitment, state, atMs, why), 'answered', atMs, why);
  if (state !== 'fulfilled' || !awaitsAnswer(commitment)) return unchanged(commitment);
  return changed({ ...commitment, lateAtMs: atMs }, 'answered-late', atMs, why);
}

/** An answer of a stream, in time, gives the debtor its allowance again. */
export function renew(commitment: Commitment, atMs: number): Transition {
  const { allowanceMs, dueAtMs = Infinity } = commitment;
  if (allowanceMs === undefined || hasEnded(commitment) || atMs + allowanceMs <= dueAtMs)
    return unchanged(commitment);
  const renewed = { ...commitment, dueAtMs: atMs + allowanceMs };
  return { commitment: renewed, happenings: [], isRenewal: true };
}

export function awaitsAnswer(commitment: Commitment): boolean {
  const { state, lateAtMs } = commitment;
  return !hasEnded(commitment) || (state === 'violated' && lateAtMs === undefined);
}

export type Amendment = Pick<Terms, 'priority' | 'parameters' | 'shared' | 'persistent' | 'marked'>;

/** `parameters` replaces them all. Ceasing to be persistent starts the default deadline. */
export function amend(
  commitment: Commitment,
  amendment: Amendment,
  nowMs: number,
  defaultDeadlineMs: number = DEFAULT_DEADLINE_MS,
): Transition {
  const given = Object.entries(amendment).filter(([, value]) => value !== undefined);
  if (hasEnded(commitment) || given.length === 0) return unchanged(commitment);
  const draft: Commitment = { ...commitment, ...Object.fromEntries(given) };
  setDeadline(draft, nowMs, defaultDeadlineMs);
  return changed(draft, 'amended', nowMs, given.map(([name]) => name).join(', '));
}

/** Does nothing unless it is outstanding and has a deadline that is earlier than this one. */
export function extend(commitment: Commitment, dueAtMs: number, nowMs: number): Transition {
  if (hasEnded(commitment) || dueAtMs <= (commitment.dueAtMs ?? Infinity))
    return unchanged(commitment);
  return changed(
    { ...commitment, dueAtMs },
    'extended',
    nowMs,
    `by ${dueAtMs - commitment.dueAtMs!} ms`,
  );
}

const IDENTITY = [
  'debtor',
  'creditor',
  'askedBy',
  'performative',
  'act',
  'conversationId',
  'label',
] as const;

/** Whether `stored` makes a new commitment with these terms a duplicate. An ended one never does. */
export function blocks(stored: Commitment, terms: Terms): boolean {
  return (
    !hasEnded(stored) &&
    IDENTITY.every((field) => nameKey(stored[field] ?? '') === nameKey(terms[field] ?? '')) &&
    stored.creditorId === terms.creditorId &&
    stored.debtorId === terms.debtorId &&
    (!stored.action || !terms.action || stored.action === terms.action)
  );
}
