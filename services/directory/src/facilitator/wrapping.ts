import {
  expectsReply,
  innerLabel,
  isFlatWrapper,
  kqmlValue,
  nameKey,
  textValue,
  unwrap,
  type Envelope,
  type Mail,
  type Value,
} from '@entente/contracts';
import { isWord, type Expression } from '@entente/kqml';

/**
 * The message inside, as if the wrapper's sender had sent it. Whatever `:sender` it claims is
 * dropped, since only the wrapper's has been checked.
 */
export function innerOf({ envelope: wrapper, origin }: Mail): Envelope {
  const inner = unwrap(wrapper);
  const label = (text: string): string => innerLabel(text, origin);
  return {
    ...inner,
    sender: wrapper.sender,
    receiver: '',
    replyWith: expectsReply(inner) ? label(inner.replyWith) : '',
    inReplyTo: label(inner.inReplyTo),
    conversationId: label(inner.conversationId) || wrapper.conversationId,
    replyByMs: inner.replyByMs || wrapper.replyByMs,
    noDeadline: wrapper.noDeadline,
  };
}

export function nameExpression(name: string): Expression {
  return isWord(name) ? name : { string: name };
}

export function nameValue(name: string): Value {
  return isWord(name) ? kqmlValue(name) : textValue(name);
}

/** Sets parameters to agents' names, so that no claim under the same keyword is left. */
export function withNames(envelope: Envelope, names: Record<string, string>): Envelope {
  const keys = Object.keys(names).map(nameKey);
  const others = envelope.parameters.filter(({ name }) => !keys.includes(nameKey(name)));
  const given = Object.entries(names)
    .filter(([, agent]) => agent !== '')
    .map(([name, agent]) => ({ name, value: nameValue(agent) }));
  return { ...envelope, parameters: [...given, ...others] };
}

/** Whoever wrote no KQML gets lists as JSON. */
export function wantsJson({ envelope, origin }: Mail): boolean {
  return isFlatWrapper(envelope) && !origin.dialect;
}
