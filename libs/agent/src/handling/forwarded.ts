import type { Received } from '@entente/client';
import {
  expectsReply,
  findParameter,
  forwardedIn,
  hasPerformative,
  isPlatformName,
  nameKey,
  textValue,
  untagged,
  valueText,
  type Envelope,
  type Value,
} from '@entente/contracts';
import { typeOfValue } from '../messages/content.js';

/** KQML text has only strings for JSON and bytes, so a wrapper lists the types of what it holds. */
const TYPES_PARAMETER = 'x-types';

export interface Opened extends Received {
  /** Why the question in it must not be answered. */
  objection?: string | undefined;
}

/** The message inside a `forward` that ends here, or else the mail as it came. */
export function unforwarded(received: Received, ownName: string): Opened {
  const { envelope: wrapper, origin } = received.message;
  if (!hasPerformative(wrapper, 'forward')) return received;
  const from = valueText(findParameter(wrapper, 'from')) || wrapper.sender;
  const to = valueText(findParameter(wrapper, 'to')) || ownName;
  // The facilitator has checked :from. Anyone else could claim any name there.
  const isVouchedFor =
    origin.passesOn || isPlatformName(wrapper.sender) || nameKey(from) === nameKey(wrapper.sender);
  const inner = isVouchedFor && nameKey(to) === nameKey(ownName) && forwardedIn(wrapper);
  if (!inner) return received;
  const envelope = {
    ...withTypes(inner, wrapper),
    sender: from,
    receiver: wrapper.receiver,
    conversationId: inner.conversationId || wrapper.conversationId,
    replyByMs: inner.replyByMs || wrapper.replyByMs,
  };
  const isAnothers = expectsReply(inner) && nameKey(inner.sender) !== nameKey(from);
  let objection: string | undefined;
  // An answer goes to whoever gave the label that it cites.
  if (expectsReply(wrapper) && (isAnothers || !expectsReply(inner)))
    Object.assign(envelope, { sender: wrapper.sender, replyWith: wrapper.replyWith });
  else if (origin.passesOn)
    Object.assign(envelope, { sender: inner.sender, replyWith: origin.passesOn });
  else if (isAnothers) {
    envelope.replyWith = '';
    objection = `${from} may not have ${ownName} answer ${inner.sender}; it should ask ${ownName} itself, and return the answer`;
  }
  return { ...received, message: { ...received.message, envelope }, objection };
}

/** If the `forward` holds one of these questions, gives that, and notes its types on the wrapper. */
export function linkToQuestion(wrapper: Envelope, held: readonly Received[]): Received | undefined {
  const inner = forwardedIn(wrapper);
  if (!inner || !expectsReply(inner)) return undefined;
  const asWritten = (label: string): string => untagged(label) ?? label;
  const found = held.find(
    ({ message: { envelope } }) =>
      envelope.sender === inner.sender &&
      asWritten(envelope.replyWith) === asWritten(inner.replyWith),
  );
  if (!found) return undefined;
  const [values, written] = [valuesOf(found.message.envelope), valuesOf(inner)];
  const types = values.map((value, at) =>
    valueText(value) === written[at]?.text ? typeOfValue(value) : 'kqml',
  );
  if (types.includes('json') || types.includes('bytes'))
    wrapper.parameters = [
      ...wrapper.parameters,
      { name: TYPES_PARAMETER, value: textValue(types.join(' ')) },
    ];
  return found;
}

function withTypes(inner: Envelope, wrapper: Envelope): Envelope {
  const types = findParameter(wrapper, TYPES_PARAMETER)?.text?.split(' ');
  if (!types) return inner;
  const typed = (value: Value | null, type: string | undefined): Value | null => {
    if (value?.text === undefined) return value;
    if (type === 'bytes') return { data: Buffer.from(value.text, 'base64'), bare: false };
    return type === 'json' ? { json: value.text, bare: false } : value;
  };
  const parameters = inner.parameters
    .map(({ name, value }, at) => ({ name, value: typed(value, types[at + 1]) }))
    .filter(({ name }) => types[0] !== 'bytes' || name !== 'x-encoding');
  return { ...inner, content: typed(inner.content, types[0]), parameters };
}

function valuesOf({ content, parameters }: Envelope): (Value | null)[] {
  return [content, ...parameters.map(({ value }) => value)];
}
