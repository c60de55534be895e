import { checkExpression, isWord } from '@entente/kqml';
import { checkAmount, invalid, overLimit, shown } from './checks.js';
import { envelopeBytes } from './envelope.js';
import type { Envelope, Value } from './generated/types.js';
import { ParsedKqml } from './kqml-envelope.js';
import { messageOf } from './status-error.js';

export interface MessageLimits {
  maxMessageSize: number;
  maxKqmlDepth: number;
}

/** Returns its size. What passes can be printed as KQML with no part breaking out of its place. */
export function checkEnvelope(envelope: Envelope, limits: MessageLimits): number {
  const bytes = envelopeBytes(envelope);
  if (bytes > limits.maxMessageSize)
    throw overLimit(
      `the message has ${bytes} bytes; the limit is ${limits.maxMessageSize} (--max-message-size)`,
    );
  const { performative } = envelope;
  if (!isWord(performative))
    throw invalid(
      performative
        ? `the performative ${shown(performative)} is not one word`
        : 'the performative is missing',
    );
  checkAmount('reply_by_ms', envelope.replyByMs);
  checkValue(envelope.content, 'content', limits.maxKqmlDepth);
  for (const { name, value } of envelope.parameters) {
    if (!isWord(`:${name}`)) throw invalid(`the parameter name ${shown(name)} is not one word`);
    checkValue(value, name, limits.maxKqmlDepth);
  }
  return bytes;
}

function checkValue(value: Value | null, name: string, maxDepth: number): void {
  // It may have been parsed under a looser limit than ours.
  if (value instanceof ParsedKqml && !mayReachDepth(value.kqml, maxDepth)) return;
  // The decoder lets this through, and two readers might each go by a different one.
  if (value && kindCount(value) > 1)
    throw invalid(`${shown(name)} has more than one kind of value`);
  try {
    // The message's own parentheses are one level.
    if (value?.kqml !== undefined) checkExpression(value.kqml, { maxDepth: maxDepth - 1 });
    else if (value?.json !== undefined) JSON.parse(value.json);
  } catch (error) {
    const isTooDeep = (error as { kind?: string }).kind === 'limit';
    if (isTooDeep)
      throw overLimit(`${shown(name)} nests deeper than ${maxDepth} (--max-kqml-depth)`);
    throw invalid(
      `${shown(name)} is not ${value?.kqml === undefined ? 'JSON' : 'one KQML expression'}: ${messageOf(error)}`,
    );
  }
}

/** Each level takes a parenthesis or a quotation mark. */
function mayReachDepth(kqml: string, depth: number): boolean {
  return kqml.length >= depth && kqml.split(/[('`,]/, depth + 1).length > depth;
}

function kindCount({ kqml, text, json, data }: Value): number {
  return (
    +(kqml !== undefined) + +(text !== undefined) + +(json !== undefined) + +(data !== undefined)
  );
}
