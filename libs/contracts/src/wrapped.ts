// Performatives such as `standby`, `forward` and `broker-one` hold another message.
import { isQuotation, isString, KqmlError, KqmlMessage } from '@entente/kqml';
import { isWord, parseExpression, parseMessage } from '@entente/kqml';
import { isPlatformName, nameKey } from './agent-names.js';
import { comesFrom, createEnvelope, expectsReply, findParameter } from './envelope.js';
import { hasPerformative, valueText } from './envelope.js';
import type { Envelope, Origin, Value } from './generated/types.js';
import { envelopeFromKqml, tagged, untagged } from './kqml-envelope.js';
import { StatusError } from './status-error.js';

/**
 * The flat form, for content that is not KQML: this parameter gives the inner performative, and
 * the wrapper's content, language, ontology and further parameters are the inner message's.
 */
export const WRAPS = 'wraps';

const WRAPPER_PARAMETERS = [WRAPS, 'to', 'from'].map(nameKey);

export function isFlatWrapper(wrapper: Envelope): boolean {
  return findParameter(wrapper, WRAPS) !== undefined;
}

/** Throws INVALID_ARGUMENT, saying what to write, if the wrapper holds no message. */
export function unwrap(wrapper: Envelope): Envelope {
  if (!isFlatWrapper(wrapper)) return envelopeFromKqml(nestedMessage(wrapper));
  const performative = valueText(findParameter(wrapper, WRAPS));
  if (!isWord(performative))
    throw new StatusError('INVALID_ARGUMENT', `:${WRAPS} must be one word, such as request`);
  const { content, language, ontology } = wrapper;
  const parameters = wrapper.parameters.filter(
    ({ name }) => !WRAPPER_PARAMETERS.includes(nameKey(name)),
  );
  return createEnvelope({ performative, content, language, ontology, parameters });
}

/** The message inside, if this is a `forward` and holds one. Its sender is only a claim. */
export function forwardedIn(wrapper: Envelope): Envelope | undefined {
  if (!hasPerformative(wrapper, 'forward')) return undefined;
  try {
    const inner = unwrap(wrapper);
    inner.sender ||= valueText(findParameter(wrapper, 'from')) || wrapper.sender;
    return inner;
  } catch (error) {
    if (error instanceof StatusError) return undefined;
    throw error;
  }
}

/** The question inside a `forward`, if its asker is another agent than the one that forwards it. */
export function passedOnIn(mail: { envelope: Envelope; origin: Origin }): Envelope | undefined {
  const { envelope, origin } = mail;
  const inner = forwardedIn(envelope);
  if (!inner || !expectsReply(inner) || comesFrom(origin, inner.sender)) return undefined;
  // The facilitator takes an answer only from the agent that it asked.
  if (inner.sender === '' || isPlatformName(inner.sender)) return undefined;
  return { ...inner, replyWith: origin.passesOn ?? innerLabel(inner.replyWith, origin) };
}

/** The gateway tags a module's odd labels, such as numbers, but not those inside content. */
export function innerLabel(text: string, { dialect }: Origin): string {
  const isOdd = isWord(text) && !/^[a-z][\w.-]*$/i.test(text) && untagged(text) === undefined;
  return isOdd && dialect !== '' && dialect !== 'casa' ? tagged(text) : text;
}

/** The message that is the content, as a list, a quotation or a string. */
export function nestedMessage({ performative, content }: Envelope): KqmlMessage {
  try {
    if (content?.kqml !== undefined || content?.text !== undefined) return messageIn(content);
  } catch (error) {
    if (!(error instanceof KqmlError)) throw error;
    throw noMessage(performative, error.reason);
  }
  throw noMessage(performative, content ? 'it is not KQML' : 'it is missing');
}

function messageIn(content: Value): KqmlMessage {
  if (content.kqml === undefined) return parseMessage(valueText(content));
  // Its depth was checked when it was accepted.
  let value = parseExpression(content.kqml, { maxDepth: Infinity });
  while (isQuotation(value)) value = value.of;
  return isString(value) ? parseMessage(value.string) : KqmlMessage.from(value);
}

function noMessage(performative: string, why: string): StatusError {
  const advice = `write one, such as (ask-one :content ...), or name its performative in :${WRAPS}`;
  const reason = `the content of ${performative.slice(0, 80)} is no message (${why}); ${advice}`;
  return new StatusError('INVALID_ARGUMENT', reason);
}
