import {
  createEnvelope,
  FACILITATOR,
  kqmlValue,
  textValue,
  type Envelope,
  type Origin,
} from '@entente/contracts';
import { print } from '@entente/kqml';
import { failureEnvelope, type Commitment } from '../model/index.js';
import { cut } from './entry.js';

const MAX_FIELD_LENGTH = 1000;
const NOBODY: Origin = { agent: '', trust: 'TRUST_ASSERTED', dialect: '' };

/** A message that is to be sent exactly once. It is stored as JSON. */
export interface Notice {
  /** Its idempotency key. */
  key: string;
  envelope: Envelope;
  /** It is not for a later holder of the receiver's name. */
  receiverId: string | undefined;
  /** Nobody asked for it: it is sent only if the receiver is a legacy agent. */
  isForLegacy?: boolean;
  /** By default, the platform. */
  origin?: Origin;
}

export type Side = 'debtor' | 'creditor';

/** The transport may remember keys from another store, or from an ending that this one has lost. */
function keyOf({ serial, createdAtMs, state, endedAtMs }: Commitment, what: string): string {
  return `commitment ${serial} ${createdAtMs} ${state} ${endedAtMs} ${what}`;
}

/** It cites no label and no conversation, so that nobody takes it for the reply that is owed. */
export function endingNotice(commitment: Commitment, side: Side): Notice {
  const { serial, state, debtor, creditor, performative, act, conversationId, label } = commitment;
  const texts = {
    ':debtor': debtor,
    ':creditor': creditor,
    ':performative': performative,
    ':act': act,
    ':conversation': conversationId,
    ':label': label,
    ':reason': commitment.reason,
  };
  const fields = Object.entries(texts).flatMap(([keyword, text]) =>
    text ? [keyword, { string: cut(text, MAX_FIELD_LENGTH) }] : [],
  );
  const content = print(['commitment-ended', ':id', String(serial), ':state', state, ...fields]);
  return {
    key: keyOf(commitment, side),
    receiverId: commitment[`${side}Id`],
    envelope: createEnvelope({
      performative: 'tell',
      sender: FACILITATOR,
      receiver: commitment[side],
      ontology: 'entente-commitments',
      content: kqmlValue(content),
    }),
  };
}

/**
 * The platform never sends in an agent's name, so the debtor is a parameter. One that binds itself
 * by a call picks the receiver, the act and the comment, so these do not get the platform's trust.
 */
export function failureNotice(commitment: Commitment): Notice {
  const envelope = failureEnvelope(commitment);
  const debtor = { name: 'debtor', value: textValue(commitment.debtor) };
  return {
    key: keyOf(commitment, 'failure'),
    ...(commitment.policy === undefined && { origin: NOBODY }),
    receiverId: commitment.brokered ? undefined : commitment.creditorId,
    envelope: { ...envelope, sender: FACILITATOR, parameters: [...envelope.parameters, debtor] },
  };
}
