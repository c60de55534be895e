// A `forward` is owed nothing itself, but it may pass a question on, or carry an answer.
import {
  findParameter,
  forwardedIn,
  inboxOfLabel,
  innerLabel,
  isPlatformName,
  passedOnIn,
  taskOfLabel,
  valueText,
  type Mail,
} from '@entente/contracts';
import { isSame } from './utterance.js';

/** The question that it passes on, as if the forwarder had sent that under the asker's `:sender`. */
export function passingIn(mail: Mail): Mail | undefined {
  const question = passedOnIn(mail);
  const { receiver } = mail.envelope;
  // The facilitator sends it on with the same origin, and that is judged.
  if (!question || isPlatformName(receiver)) return undefined;
  return { ...mail, envelope: { ...question, receiver } };
}

/** The answer that it brings to its receiver, or else the mail as it came. */
export function withAnswerOpened(mail: Mail): Mail {
  const { envelope: wrapper, origin } = mail;
  const inner = wrapper.inReplyTo ? undefined : forwardedIn(wrapper);
  if (!inner?.inReplyTo) return mail;
  const { receiver } = wrapper;
  const to = valueText(findParameter(wrapper, 'to')) || receiver;
  // An `ask` or a task takes only a message that cites its label on the outside.
  const isUnheard = inboxOfLabel(inner.inReplyTo) ?? taskOfLabel(inner.inReplyTo);
  if (isUnheard || isPlatformName(receiver) || !isSame(to, receiver)) return mail;
  const inReplyTo = innerLabel(inner.inReplyTo, origin);
  return {
    ...mail,
    envelope: { ...inner, sender: origin.agent, receiver, replyWith: '', inReplyTo },
  };
}
