import {
  createEnvelope,
  FACILITATOR,
  PLATFORM_ORIGIN,
  textValue,
  type Envelope,
  type EventKind,
  type Mail,
  type Origin,
  type TaskState,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { hasEnded, labelOf, questionsOf, type TaskRecord } from './record.js';

/** Who says something. With no origin it is only a name's claim, as in open mode. */
export interface Speaker {
  name: string;
  origin?: Origin | undefined;
}

export const PLATFORM: Speaker = { name: FACILITATOR, origin: PLATFORM_ORIGIN };

export function askerOf({ asker, origin }: TaskRecord): Speaker {
  return { name: asker, origin };
}

/** A message for the task's log, with the id that its entry is about to get. */
export function toMail(draft: Draft, task: TaskRecord, from: Speaker, envelope: Envelope): Mail {
  return {
    id: `${labelOf(task)}.${task.lastEntry + 1}`,
    acceptedAtMs: draft.nowMs,
    expiresAtMs: 0,
    origin: from.origin ?? { agent: from.name, trust: 'TRUST_ASSERTED', dialect: '' },
    envelope: { ...envelope, sender: from.name, conversationId: task.conversationId },
    addressing: 'ADDRESSING_DIRECT',
    receiverCount: 1,
    traceparent: task.traceparent,
  };
}

/** What stands in for a reply. It cites the label of the request, if that had one. */
export function notice(task: TaskRecord, performative: string, comment: string): Envelope {
  return createEnvelope({
    performative,
    sender: FACILITATOR,
    receiver: task.asker,
    inReplyTo: task.isUnattended ? task.job?.label : labelOf(task),
    conversationId: task.conversationId,
    parameters: [{ name: 'comment', value: textValue(comment) }],
  });
}

/**
 * Returns the event's number, or 0 if the task has ended, after which it has no more.
 *
 * @param state By default, the one that its open questions call for.
 */
export function addEvent(
  draft: Draft,
  task: TaskRecord,
  kind: EventKind,
  { message, step, state }: { message?: Mail; step?: string; state?: TaskState } = {},
): number {
  if (hasEnded(task)) return 0;
  const isAsking = questionsOf(task).length > 0;
  task.state = state ?? (isAsking ? 'TASK_STATE_INPUT_REQUIRED' : 'TASK_STATE_WORKING');
  const event = { kind, state: task.state, atMs: draft.nowMs, step };
  const [{ number }, bytes] = draft.append(task, hasEnded(task) ? 'end' : 'event', {
    message,
    ...event,
  });
  task.status = { number, bytes, ...event };
  return number;
}

export function noteStarted(draft: Draft, task: TaskRecord): void {
  if (task.state === 'TASK_STATE_SUBMITTED') addEvent(draft, task, 'EVENT_KIND_STARTED');
}
