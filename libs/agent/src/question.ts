import {
  createEnvelope,
  nameKey,
  sendOptions,
  StatusError,
  type Envelope,
  type SendOptions,
} from '@entente/contracts';
import { toEnvelope, type Draft } from './draft.js';
import { activeTraceparent } from './tracing.js';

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
