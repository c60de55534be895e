import { FACILITATOR, WRAPS } from '@entente/contracts';
import { oneOf } from './checks.js';
import { checkDraft, type Draft } from './draft.js';
import { kqml } from './kqml-value.js';

export type Facilitation = `${'recommend' | 'broker' | 'recruit'}-${'one' | 'all'}`;

const checkFacilitation = oneOf(
  ...['recommend', 'broker', 'recruit'].flatMap((verb) => [`${verb}-one`, `${verb}-all`]),
);

/**
 * A message for the facilitator to find providers for, to pass to `ask`, `stream` or `send`.
 *
 * @param message Its performative is `request` unless one is given. Or a whole message as KQML.
 */
export function facilitated(how: Facilitation, message: Omit<Draft, 'receiver'> | string): Draft {
  checkFacilitation('how', how);
  if (typeof message === 'string')
    return { performative: how, receiver: FACILITATOR, content: kqml(message) };
  checkDraft(message);
  if ((message as Draft).receiver !== undefined)
    throw new TypeError('a message for the facilitator to find providers for names no receiver');
  const parameters = { ...message.parameters, [WRAPS]: message.performative ?? 'request' };
  return { ...message, performative: how, receiver: FACILITATOR, parameters };
}
