import { FACILITATOR, WRAPS } from '@entente/contracts';
import type { Draft } from './draft.js';
import { kqml } from './kqml-value.js';

export type Facilitation = `${'recommend' | 'broker' | 'recruit'}-${'one' | 'all'}`;

/**
 * A message for the facilitator to find providers for, to pass to `ask`, `stream` or `send`.
 *
 * @param message Its performative is `request` unless one is given. Or a whole message as KQML.
 */
export function facilitated(how: Facilitation, message: Omit<Draft, 'receiver'> | string): Draft {
  if (typeof message === 'string')
    return { performative: how, receiver: FACILITATOR, content: kqml(message) };
  const parameters = { ...message.parameters, [WRAPS]: message.performative ?? 'request' };
  return { ...message, performative: how, receiver: FACILITATOR, parameters };
}
