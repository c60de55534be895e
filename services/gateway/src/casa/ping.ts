import { quote, unquote, type CasaMessage } from '@entente/casa';
import { formatArray, formatObject } from './format/serialized.js';
import { kindOf, type LocalRequest } from './inbound/local-request.js';

const PING = '(agent.get-url)';

/** CASA's ping is a piece of Lisp. It is recognised by its spelling, and never evaluated. */
export function isPing(message: CasaMessage): boolean {
  return kindOf(message) === 'request execute' && unquote(message.get('content') ?? '') === PING;
}

/** The result of `execute` is an array of the command, a status and what was printed. */
export async function answerPing(call: LocalRequest): Promise<void> {
  const url = quote(call.incoming.question.addressedAs);
  const status = formatObject('casa.Status', `( 0 ${quote(url)} )`);
  const result = { language: 'casa.*', content: formatArray([PING, status, '']) };
  await call.perform(() => result);
}
