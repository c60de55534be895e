// Mail that is not yet due waits in the table of timers, and nowhere in memory. alarm.ts posts it.
import {
  invalid,
  isAnonymousName,
  nameKey,
  overLimit,
  shown,
  StatusError,
  type Receipt,
  type Timing,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { AgentRoute } from '../log/route.js';
import type { FoundTimer, Timer } from '../log/sql/timers.js';
import type { Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import type { Submission } from '../sending/submission.js';

/** What a timer takes on disk besides its message. */
export const TIMER_BYTES = 300;

export function dueTime({ options }: Submission, nowMs: number): number {
  return options.atMs ?? nowMs + (options.delayMs ?? 0);
}

/** A made-up name ends with its process, which a delayed message is meant to outlast. */
export function senderOf(routes: Routes, { origin }: Submission): AgentRoute | undefined {
  const agent = routes.agent(origin.agent);
  return agent?.spec.anonymous ? undefined : agent;
}

/** Keeps a message until its time. Its sender's main inbox must be loaded. */
export function delay(commit: Commit<Routes>, found: Destinations): Receipt | StatusError {
  const { submission } = found;
  const { envelope, options, origin } = submission;
  const dueMs = dueTime(submission, commit.nowMs);
  if (envelope.replyByMs && envelope.replyByMs <= dueMs)
    return invalid('its reply would be due before the message is delivered');
  const sender = senderOf(commit.routes, submission);
  // Nothing would stop it when the name is revoked.
  if (!sender && origin.verified && origin.agent && !isAnonymousName(origin.agent))
    return new StatusError('NOT_FOUND', `register ${shown(origin.agent)} before it delays mail`);
  const place = { agentId: sender?.id ?? 0, key: null, dueMs };
  const timer = toTimer(commit, found, place, { atMs: options.atMs });
  const refusal = whyNoRoom(commit, timer);
  if (refusal) return refusal;
  commit.timers.add(timer);
  const receiverCount = found.inboxes.length;
  return { messageId: timer.message.id, acceptedAtMs: commit.nowMs, receiverCount };
}

export function toTimer(
  commit: Commit<Routes>,
  { submission, addressing }: Destinations,
  place: Pick<Timer, 'agentId' | 'key' | 'dueMs'>,
  timing: Timing,
): Timer {
  const { envelope, options, origin, traceparent, bytes } = submission;
  const id = commit.nextId();
  const receiver = commit.routes.agents.get(nameKey(envelope.receiver));
  return {
    ...place,
    id,
    setMs: commit.nowMs,
    bytes: bytes + TIMER_BYTES + Buffer.byteLength(place.key ?? ''),
    terms: {
      ...timing,
      ttlMs: options.ttlMs || undefined,
      inbox: options.inbox || undefined,
      receiverOwner: options.broadcast ? undefined : receiver?.owner,
    },
    message: {
      ...{ id: String(id), envelope, origin, addressing, traceparent },
      ...{ acceptedAtMs: commit.nowMs, expiresAtMs: 0, receiverCount: 0 },
    },
  };
}

export function whyNoRoom(
  { head, mailboxes, settings }: Commit<Routes>,
  timer: Timer,
  replaced?: FoundTimer,
): StatusError | undefined {
  const { maxDelayedMessages, maxSchedules, maxDelayedSize, maxMailboxSize } = settings;
  const { delayed = 0, schedules = 0, bytes = 0 } = mailboxes.get(timer.agentId)?.timers ?? {};
  const addedBytes = timer.bytes - (replaced?.bytes ?? 0);
  if (addedBytes <= 0) return undefined;
  if (timer.key === null && delayed >= maxDelayedMessages)
    return overLimit(
      `an agent may have ${maxDelayedMessages} delayed messages (--max-delayed-messages)`,
    );
  if (timer.key !== null && !replaced && schedules >= maxSchedules)
    return overLimit(`an agent may have ${maxSchedules} schedules (--max-schedules)`);
  if (bytes + addedBytes > maxMailboxSize)
    return overLimit(
      `an agent's delayed messages and schedules may take ${maxMailboxSize} bytes (--max-mailbox-size)`,
    );
  // Senders with no name of their own cannot be told apart, so they leave half for those that can.
  const maxBytes = timer.agentId ? maxDelayedSize : Math.floor(maxDelayedSize / 2);
  if (head.timerBytes + addedBytes <= maxBytes) return undefined;
  return overLimit(
    `all delayed messages and schedules have reached ${maxBytes} bytes (${timer.agentId ? '' : 'for a made-up name, half of '}--max-delayed-size)`,
  );
}
