import {
  createEnvelope,
  kqmlValue,
  nameKey,
  printEnvelope,
  sendOptions,
  StatusError,
  WRAPS,
  type Envelope,
  type SendOptions,
} from '@entente/contracts';
import { toEnvelope, type Draft } from '../messages/draft.js';
import { activeTraceparent } from '../session/tracing.js';

/** A message that expects answers, ready to send but for its label. */
export interface Question {
  envelope: Envelope;
  options: SendOptions;
  timeoutMs: number;
}

/** @param deadlineMs That of the handler that is asking. Only an endless timeout is free of it. */
export function toQuestion(
  draft: Draft | string,
  asker: string,
  performative: string,
  timeoutMs: number,
  deadlineMs = Infinity,
): Question {
  const envelope = toEnvelope(draft, asker, performative);
  if (envelope.sender !== asker && nameKey(envelope.sender) !== nameKey(asker)) {
    const reason = `the answer would go to the :sender, ${envelope.sender}, and not to ${asker}, who is asking`;
    throw new StatusError('INVALID_ARGUMENT', reason);
  }
  if (nameKey(envelope.replyWith) === 'NIL') envelope.replyWith = '';
  if (timeoutMs !== Infinity) {
    const nowMs = Date.now();
    if (deadlineMs <= nowMs) {
      const reason = 'not asked, as the reply-by of the message that is being handled has passed';
      throw new StatusError('DEADLINE_EXCEEDED', reason);
    }
    timeoutMs = Math.min(timeoutMs, deadlineMs - nowMs);
    envelope.replyByMs = Math.min(envelope.replyByMs || nowMs + timeoutMs, deadlineMs);
  } else if (!envelope.replyByMs) envelope.noDeadline = true;
  const ttlMs = timeoutMs === Infinity ? 0 : timeoutMs;
  return { envelope, options: sendOptions({ ttlMs, traceparent: activeTraceparent() }), timeoutMs };
}

/** It has no conversation id: in a pool, it would wait behind the very message that it cancels. */
export function discardEnvelope(asker: string, answerer: string, label: string): Envelope {
  return createEnvelope({
    performative: 'discard',
    sender: asker,
    receiver: answerer,
    inReplyTo: label,
  });
}

export function timeoutError({ envelope, timeoutMs }: Question): StatusError {
  const time = timeoutMs % 1000 === 0 ? `${timeoutMs / 1000} s` : `${timeoutMs} ms`;
  const reason = `no answer from ${envelope.receiver || 'any subscriber'} within ${time}`;
  return new StatusError('DEADLINE_EXCEEDED', reason);
}

export function reachedNobodyError({ envelope }: Question): StatusError {
  const reason = envelope.receiver
    ? `the group ${envelope.receiver} has no members`
    : `nobody subscribes to this ${envelope.performative}, and it names no receiver`;
  return new StatusError('NOT_FOUND', reason);
}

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
