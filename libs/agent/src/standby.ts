import { createEnvelope, kqmlValue, printEnvelope, WRAPS, type Envelope } from '@entente/contracts';

/** The `standby` around a labelled query. Both have that label, so all answers come one way. */
export function standbyEnvelope(query: Envelope): Envelope {
  const { performative, content, parameters } = query;
  // Nested KQML is what legacy agents read, but it would turn JSON and bytes into text.
  if ([content, ...parameters.map(({ value }) => value)].some((one) => one?.json ?? one?.data)) {
    const wraps = { name: WRAPS, value: kqmlValue(performative) };
    return { ...query, performative: 'standby', parameters: [wraps, ...parameters] };
  }
  const { sender, receiver, replyWith, conversationId, replyByMs, noDeadline } = query;
  return createEnvelope({
    ...{ sender, receiver, replyWith, conversationId, replyByMs, noDeadline },
    performative: 'standby',
    content: kqmlValue(printEnvelope({ ...query, replyByMs: 0 })),
  });
}

/** It repeats the query's label, so that the asker is told if it cannot be delivered. */
export function paceEnvelope(
  performative: 'next' | 'rest',
  query: Envelope,
  ready: Envelope,
): Envelope {
  return createEnvelope({
    performative,
    sender: query.sender,
    receiver: ready.sender,
    inReplyTo: ready.replyWith,
    replyWith: query.replyWith,
  });
}
