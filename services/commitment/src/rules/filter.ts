import {
  checkAmount,
  invalid,
  LAST_DATE_MS,
  nameKey,
  shown,
  type CommitmentFilter,
} from '@entente/contracts';
import { FLAGS, MASKS, meetsMask, type Commitment, type Flag, type State } from '../model/index.js';
import { isVisible } from './access.js';
import { stateFromWire } from './wire.js';

const MAX_MESSAGE_IDS = 1000;

/** What is empty or 0 asks nothing. */
export interface Filter extends Omit<CommitmentFilter, 'states' | 'mask' | 'messageIds'> {
  messageIds: Set<string>;
  states: State[];
  mask: Flag[];
  visibleIds: string[] | undefined;
}

export function filterOf(
  given: Partial<CommitmentFilter> | null,
  visibleIds: string[] | undefined,
): Filter {
  const { party = '', debtor = '', creditor = '', conversationId = '' } = given ?? {};
  const { states = [], mask = [], dueBeforeMs = 0, dueFromMs = 0, messageIds = [] } = given ?? {};
  checkAmount('the number of message_ids', messageIds.length, { max: MAX_MESSAGE_IDS });
  return {
    party: nameKey(party),
    debtor: nameKey(debtor),
    creditor: nameKey(creditor),
    conversationId: nameKey(conversationId),
    states: [...new Set(states.map(stateFromWire))],
    mask: [...new Set(mask.flatMap(flagsNamed))],
    dueBeforeMs: checkAmount('due_before_ms', dueBeforeMs, { max: LAST_DATE_MS }),
    dueFromMs: checkAmount('due_from_ms', dueFromMs, { max: LAST_DATE_MS }),
    messageIds: new Set(messageIds),
    visibleIds,
  };
}

function flagsNamed(name: string): readonly Flag[] {
  if (Object.hasOwn(MASKS, name)) return MASKS[name as keyof typeof MASKS];
  if (FLAGS.includes(name as Flag)) return [name as Flag];
  const known = new Set([...Object.keys(MASKS), ...FLAGS]);
  throw invalid(`${shown(name)} is no mask or flag; there are ${[...known].join(', ')}`);
}

export function passes(commitment: Commitment, filter: Filter): boolean {
  const { party, debtor, creditor, conversationId, states, dueBeforeMs, dueFromMs } = filter;
  const { dueAtMs } = commitment;
  const is = (text: string | undefined, key: string): boolean =>
    key === '' || nameKey(text ?? '') === key;
  return (
    isVisible(commitment, filter.visibleIds) &&
    (is(commitment.debtor, party) || is(commitment.creditor, party)) &&
    is(commitment.debtor, debtor) &&
    is(commitment.creditor, creditor) &&
    is(commitment.conversationId, conversationId) &&
    (states.length === 0 || states.includes(commitment.state)) &&
    meetsMask(commitment, filter.mask) &&
    (filter.messageIds.size === 0 || filter.messageIds.has(commitment.messageId!)) &&
    (dueBeforeMs === 0 || (dueAtMs ?? Infinity) < dueBeforeMs) &&
    (dueFromMs === 0 || (dueAtMs ?? 0) >= dueFromMs)
  );
}
