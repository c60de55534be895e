import type { Received } from '@entente/client';
import {
  findParameter,
  hasPerformative,
  isPlatformName,
  nameKey,
  StatusError,
  unwrap,
  valueText,
  type Envelope,
} from '@entente/contracts';

/** The message inside a `forward` that ends here, or else the mail as it came. */
export function unforwarded(received: Received, ownName: string): Received {
  const { envelope: wrapper } = received.message;
  if (!hasPerformative(wrapper, 'forward')) return received;
  const from = valueText(findParameter(wrapper, 'from')) || wrapper.sender;
  const to = valueText(findParameter(wrapper, 'to')) || ownName;
  // The facilitator has checked :from. Anyone else could claim any name there.
  const isVouchedFor = isPlatformName(wrapper.sender) || nameKey(from) === nameKey(wrapper.sender);
  const inner = isVouchedFor && nameKey(to) === nameKey(ownName) && messageIn(wrapper);
  if (!inner) return received;
  // An answer goes to whoever gave the label that it cites.
  const isWrapperAsking = !inner.replyWith && wrapper.replyWith !== '';
  const envelope = {
    ...inner,
    sender: isWrapperAsking ? wrapper.sender : from,
    receiver: wrapper.receiver,
    replyWith: inner.replyWith || wrapper.replyWith,
    conversationId: inner.conversationId || wrapper.conversationId,
  };
  return { ...received, message: { ...received.message, envelope } };
}

function messageIn(wrapper: Envelope): Envelope | undefined {
  try {
    return unwrap(wrapper);
  } catch (error) {
    if (error instanceof StatusError) return undefined;
    throw error;
  }
}
