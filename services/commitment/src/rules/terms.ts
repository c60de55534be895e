import {
  checkAmount,
  checkName,
  invalid,
  LAST_DATE_MS,
  messageOf,
  isServiceMailbox,
  shown,
} from '@entente/contracts';
import type { CommitmentEvent, CommitmentState, CreateCommitmentRequest } from '@entente/contracts';
import { isWord, Pattern } from '@entente/kqml';
import { EVENT_NAMES } from '../model/index.js';
import type { Events, FinalState, Terms, Trigger } from '../model/index.js';
import { checkParameters } from './checks.js';
import { stateFromWire } from './wire.js';

const MAX_PATTERN_LENGTH = 4096;
/** Each tick is a write. */
const MIN_INTERVAL_MS = 10;
const MAX_INTERVAL_MS = 100 * 365 * 86_400_000;

/** Checks all that needs no stored state. The parties' ids are left to the caller. */
export function termsOf(request: CreateCommitmentRequest, nowMs: number): Terms {
  const { performative, act, conversationId, action, parameters, dueAtMs, persistent } = request;
  if (!isWord(named('the performative', performative)))
    throw invalid(`the performative ${shown(performative)} is not one word`);
  if (dueAtMs !== 0 && persistent) throw invalid('a persistent commitment has no deadline');
  if (dueAtMs !== 0 && checkAmount('due_at_ms', dueAtMs, { max: LAST_DATE_MS }) < nowMs)
    throw invalid(`due_at_ms is ${dueAtMs}, which has passed: the time is ${nowMs}`);
  const events: Events = {};
  for (const name of EVENT_NAMES) {
    const event = request.events?.[name];
    if (event) events[name] = triggerOf(name, event, nowMs);
  }
  if (action) checkCanRun(events, dueAtMs, nowMs);
  return {
    debtor: named('the agent', request.agent),
    creditor: checkCreditor(request.creditor),
    performative: performative.toLowerCase(),
    ...(act && { act: named('the act', act) }),
    ...(conversationId && { conversationId: named('the conversation id', conversationId) }),
    ...(action && { action: named('the action', action) }),
    ...(request.priority !== undefined && { priority: request.priority }),
    ...(Object.keys(parameters).length > 0 && { parameters: checkParameters(parameters) }),
    ...(Object.keys(events).length > 0 && { events }),
    ...(dueAtMs !== 0 && { dueAtMs }),
    ...(request.shared === false && { shared: false }),
    ...(persistent && { persistent }),
  };
}

/** Refuses an action that would be stopped, or overdue, by the first moment at which it could run. */
function checkCanRun(
  { start, perform, stop, violation }: Events,
  dueAtMs: number,
  nowMs: number,
): void {
  const timeOf = (event: Trigger | undefined): number | undefined =>
    event && 'atMs' in event ? event.atMs : undefined;
  const firstMs = Math.max(nowMs, timeOf(start) ?? 0, timeOf(perform) ?? 0);
  const ends = {
    'the deadline': dueAtMs,
    'the stop event': timeOf(stop),
    'the violation event': timeOf(violation),
  };
  for (const [what, atMs] of Object.entries(ends))
    if (atMs && atMs <= firstMs)
      throw invalid(
        `the action could never run: ${what} is at ${atMs}, and it is first due at ${firstMs}`,
      );
}

/** A failure is sent to it, in the platform's name. */
function checkCreditor(name: string): string {
  if (name === '*' || isServiceMailbox(name))
    throw invalid(`the creditor must be an agent, and ${shown(name)} is not one`);
  return named('the creditor', name);
}

function named(what: string, name: string): string {
  checkName(what, name);
  return name;
}

function triggerOf(name: string, event: CommitmentEvent, nowMs: number): Trigger {
  const { atMs, everyMs, pattern, guardId, recurring, outcome } = event;
  if ([atMs, everyMs, pattern, guardId].filter((kind) => kind !== undefined).length !== 1)
    throw invalid(`the ${name} event needs one of at_ms, every_ms, pattern and guard_id`);
  if (atMs !== undefined)
    return { kind: 'time', atMs: checkAmount('at_ms', atMs, { min: 1, max: LAST_DATE_MS }) };
  if (everyMs !== undefined) {
    checkAmount('every_ms', everyMs, { min: MIN_INTERVAL_MS, max: MAX_INTERVAL_MS });
    return { kind: 'interval', atMs: nowMs + everyMs, everyMs };
  }
  if (pattern !== undefined)
    return { kind: 'message', pattern: checkPattern(pattern), ...(recurring && { recurs: true }) };
  const serial = checkAmount('guard_id', guardId!, { min: 1 });
  return !outcome || outcome === 'COMMITMENT_STATE_UNSPECIFIED'
    ? { kind: 'guard', serial }
    : { kind: 'outcome', serial, state: outcomeOf(outcome) };
}

export function outcomeOf(given: CommitmentState): FinalState {
  const state = stateFromWire(given);
  if (state === 'fulfilled' || state === 'cancelled' || state === 'violated') return state;
  throw invalid(`${state} is no outcome; there are fulfilled, cancelled and violated`);
}

function checkPattern(pattern: string): string {
  if (pattern.length > MAX_PATTERN_LENGTH)
    throw invalid(`a pattern may have ${MAX_PATTERN_LENGTH} characters`);
  try {
    Pattern.parse(pattern);
  } catch (error) {
    throw invalid(`${shown(pattern)} is not a pattern: ${messageOf(error)}`);
  }
  return pattern;
}
