import type * as wire from '@entente/contracts';
import { enumWord, enumConstant } from '@entente/contracts';
import {
  arrayOf,
  checkBoolean,
  checkOptions,
  checkRecord,
  checkText,
  oneOf,
  recordOf,
  type Check,
  type Checks,
} from '../checks.js';
import type {
  Commitment,
  CommitmentDraft,
  CommitmentEvent,
  CommitmentFilter,
  CommitmentOutcome,
  CommitmentState,
  CommitmentStep,
  CommitmentUpdate,
} from './types.js';

export const OUTCOMES = ['fulfilled', 'cancelled', 'violated'];
const STATES = ['created', 'started', 'perform-action', 'ready-fulfilled', ...OUTCOMES];
const EVENT_NAMES = ['start', 'perform', 'stop', 'violation'] as const;
const SETTABLE_FLAGS = ['shared', 'persistent', 'marked'] as const;
const STATE_PREFIX = 'COMMITMENT_STATE_';
const MAX_INT32 = 2 ** 31 - 1;

export function stateToWire(state: CommitmentState): wire.CommitmentState {
  if (!STATES.includes(state))
    throw new TypeError(`"${state}" is not a state; use ${STATES.join(', ')}`);
  return enumConstant(state, STATE_PREFIX);
}

function stateFromWire(state: wire.CommitmentState): CommitmentState {
  return enumWord(state, STATE_PREFIX) as CommitmentState;
}

function dateOf(epochMs: number): Date | undefined {
  return epochMs ? new Date(epochMs) : undefined;
}

export function epochMsOf(name: string, date: Date): number {
  if (date instanceof Date && date.getTime() > 0) return date.getTime();
  throw new TypeError(`${name} must be a Date after 1970, not ${String(date)}`);
}

/** The encoder would turn any other number into some integer, and say nothing. */
export function integerOf(name: string, value: number, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && Math.abs(value) <= max) return value;
  throw new TypeError(`${name} must be an integer within ±${max}, not ${String(value)}`);
}

export function int32Of(name: string, value: number): number {
  return integerOf(name, value, MAX_INT32);
}

const checkDate: Check = (name, value) => epochMsOf(name, value as Date);
const checkInteger: Check = (name, value) => integerOf(name, value as number);
const checkInt32: Check = (name, value) => int32Of(name, value as number);

const EVENT_CHECKS = {
  at: checkDate,
  everyMs: checkInteger,
  pattern: checkText,
  recurring: checkBoolean,
  after: checkInteger,
  outcome: oneOf(...OUTCOMES),
};
const DRAFT_CHECKS: Checks<CommitmentDraft> = {
  creditor: checkText,
  performative: checkText,
  act: checkText,
  conversationId: checkText,
  action: checkText,
  priority: checkInt32,
  parameters: recordOf(checkText),
  events: checkRecord,
  dueAt: checkDate,
  shared: checkBoolean,
  persistent: checkBoolean,
};
const EVENTS_CHECKS = {
  start: checkRecord,
  perform: checkRecord,
  stop: checkRecord,
  violation: checkRecord,
};
const UPDATE_CHECKS: Checks<CommitmentUpdate> = {
  priority: checkInt32,
  parameters: recordOf((name, value) => value === null || checkText(name, value)),
  shared: checkBoolean,
  persistent: checkBoolean,
  marked: checkBoolean,
};
const FILTER_CHECKS: Checks<CommitmentFilter> = {
  party: checkText,
  debtor: checkText,
  creditor: checkText,
  states: arrayOf(oneOf(...STATES)),
  mask: arrayOf(checkText),
  conversationId: checkText,
  dueFrom: checkDate,
  dueBefore: checkDate,
};

function eventToWire(name: string, event: CommitmentEvent): wire.CommitmentEvent {
  const what = `the ${name} event`;
  checkOptions<object>(what, event, EVENT_CHECKS, 'field');
  if (['at', 'everyMs', 'pattern', 'after'].filter((kind) => kind in event).length !== 1)
    throw new TypeError(`${what} must have one of at, everyMs, pattern and after`);
  if (
    ('recurring' in event && event.recurring && !('pattern' in event)) ||
    ('outcome' in event && event.outcome && !('after' in event))
  )
    throw new TypeError(
      `in ${what}, recurring goes only with pattern, and outcome only with after`,
    );
  const plain = { recurring: false, outcome: 'COMMITMENT_STATE_UNSPECIFIED' } as const;
  if ('at' in event) return { ...plain, atMs: epochMsOf('at', event.at) };
  if ('everyMs' in event) return { ...plain, everyMs: integerOf('everyMs', event.everyMs) };
  if ('pattern' in event)
    return { ...plain, pattern: event.pattern, recurring: event.recurring ?? false };
  const outcome = event.outcome ? stateToWire(event.outcome) : plain.outcome;
  return { ...plain, guardId: integerOf('after', event.after), outcome };
}

function eventFromWire(event: wire.CommitmentEvent): CommitmentEvent {
  const { atMs = 0, everyMs, pattern, guardId, recurring, outcome } = event;
  if (everyMs) return { everyMs };
  if (pattern) return { pattern, recurring };
  if (!guardId) return { at: new Date(atMs) };
  if (outcome === 'COMMITMENT_STATE_UNSPECIFIED') return { after: guardId };
  return { after: guardId, outcome: stateFromWire(outcome) as CommitmentOutcome };
}

export function draftToWire(draft: CommitmentDraft): Partial<wire.CreateCommitmentRequest> {
  checkOptions('a commitment', draft, DRAFT_CHECKS, 'field');
  const { performative = 'perform', events = {}, dueAt, ...rest } = draft;
  checkOptions('"events"', events, EVENTS_CHECKS, 'field');
  const [start = null, perform = null, stop = null, violation = null] = EVENT_NAMES.map(
    (name) => events[name] && eventToWire(name, events[name]),
  );
  return {
    ...rest,
    performative,
    events: { start, perform, stop, violation },
    dueAtMs: dueAt === undefined ? 0 : epochMsOf('dueAt', dueAt),
  };
}

export function updateToWire(update: CommitmentUpdate): Partial<wire.UpdateCommitmentRequest> {
  checkOptions('an update', update, UPDATE_CHECKS, 'field');
  const parameters = Object.entries(update.parameters ?? {});
  return {
    priority: update.priority,
    parameters: Object.fromEntries(
      parameters.filter((entry): entry is [string, string] => entry[1] !== null),
    ),
    removeParameters: parameters.filter(([, value]) => value === null).map(([name]) => name),
    setFlags: SETTABLE_FLAGS.filter((flag) => update[flag] === true),
    clearFlags: SETTABLE_FLAGS.filter((flag) => update[flag] === false),
  };
}

export function filterToWire(filter: CommitmentFilter, self: string): wire.CommitmentFilter {
  checkOptions('a filter', filter, FILTER_CHECKS, 'field');
  const {
    debtor = '',
    creditor = '',
    states = [],
    mask = [],
    conversationId = '',
    dueFrom,
    dueBefore,
  } = filter;
  return {
    party: filter.party ?? (debtor || creditor ? '' : self),
    debtor,
    creditor,
    states: states.map(stateToWire),
    mask,
    conversationId,
    dueFromMs: dueFrom === undefined ? 0 : epochMsOf('dueFrom', dueFrom),
    dueBeforeMs: dueBefore === undefined ? 0 : epochMsOf('dueBefore', dueBefore),
    messageIds: [],
  };
}

export function commitmentFromWire(commitment: wire.Commitment): Commitment {
  const { id, creditor, performative, flags, priority, parameters, events } = commitment;
  return {
    id,
    debtor: commitment.debtor || undefined,
    creditor,
    performative,
    act: commitment.act || undefined,
    conversationId: commitment.conversationId || undefined,
    state: stateFromWire(commitment.state),
    flags,
    priority,
    parameters,
    action: commitment.action || undefined,
    events: Object.fromEntries(
      EVENT_NAMES.flatMap((name) => (events?.[name] ? [[name, eventFromWire(events[name])]] : [])),
    ),
    createdAt: new Date(commitment.createdAtMs),
    dueAt: dateOf(commitment.dueAtMs),
    endedAt: dateOf(commitment.endedAtMs),
    answeredLateAt: dateOf(commitment.answeredLateAtMs),
    reason: commitment.reason || undefined,
    messageId: commitment.messageId || undefined,
    replyWith: commitment.replyWith || undefined,
    guardStatus: commitment.guardStatus,
  };
}

export function stepFromWire(step: wire.CommitmentStep): CommitmentStep {
  return {
    at: new Date(step.atMs),
    cause: step.cause,
    state: stateFromWire(step.state),
    agent: step.agent || undefined,
    messageId: step.messageId || undefined,
    message: step.message || undefined,
    detail: step.detail || undefined,
  };
}
