import { enumConstant, invalid } from '@entente/contracts';
import type * as wire from '@entente/contracts';
import { flagsOf, STATES, type Commitment, type State, type Trigger } from '../model/index.js';
import type { Step } from './entry.js';

const NO_STATE = 'COMMITMENT_STATE_UNSPECIFIED';

const WIRE_STATES = new Map(
  STATES.map((state) => [state, enumConstant<wire.CommitmentState>(state, 'COMMITMENT_STATE_')]),
);

export function stateFromWire(given: wire.CommitmentState): State {
  for (const [state, name] of WIRE_STATES) if (name === given) return state;
  throw invalid(given === NO_STATE ? 'the state is missing' : `the state ${given} is unknown`);
}

export function commitmentToWire(commitment: Commitment): wire.Commitment {
  const { events, guardStatus } = commitment;
  return {
    id: commitment.serial,
    debtor: commitment.debtor,
    creditor: commitment.creditor,
    performative: commitment.performative,
    act: commitment.act ?? '',
    conversationId: commitment.conversationId ?? '',
    state: WIRE_STATES.get(commitment.state)!,
    flags: flagsOf(commitment),
    priority: commitment.priority,
    parameters: commitment.parameters ?? {},
    action: commitment.action ?? '',
    events: events
      ? {
          start: eventToWire(events.start),
          perform: eventToWire(events.perform),
          stop: eventToWire(events.stop),
          violation: eventToWire(events.violation),
        }
      : null,
    createdAtMs: commitment.createdAtMs,
    dueAtMs: commitment.dueAtMs ?? 0,
    endedAtMs: commitment.endedAtMs ?? 0,
    reason: commitment.reason ?? '',
    messageId: commitment.messageId ?? '',
    replyWith: commitment.label ?? '',
    answeredLateAtMs: commitment.lateAtMs ?? 0,
    ...(guardStatus !== undefined && { guardStatus }),
  };
}

function eventToWire(trigger: Trigger | undefined): wire.CommitmentEvent | null {
  if (!trigger) return null;
  const plain = {
    recurring: 'recurs' in trigger && trigger.recurs === true,
    outcome: NO_STATE,
  } as const;
  switch (trigger.kind) {
    case 'time':
      return { ...plain, atMs: trigger.atMs };
    case 'interval':
      return { ...plain, everyMs: trigger.everyMs };
    case 'message':
      return { ...plain, pattern: trigger.pattern };
    case 'guard':
      return { ...plain, guardId: trigger.serial };
    case 'outcome':
      return { ...plain, guardId: trigger.serial, outcome: WIRE_STATES.get(trigger.state)! };
  }
}

export function stepToWire(step: Step): wire.CommitmentStep {
  const { atMs, kind, state, agent = '', messageId = '', message = '', detail = '' } = step;
  return { atMs, cause: kind, state: WIRE_STATES.get(state)!, agent, messageId, message, detail };
}
