import { createEnvelope, nameKey, skillOf, type Envelope, type Mail } from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { addEvent, askerOf, toMail } from './events.js';
import { hasEnded, isStoppedByDiscard, labelOf, type TaskRecord } from './record.js';

/** Longer ones would weigh on every write of the record. */
export const MAX_FIELD_LENGTH = 1024;

export type Terms = Pick<TaskRecord, 'asker' | 'traceparent'> & Partial<TaskRecord>;

function addRecord(draft: Draft, envelope: Envelope, terms: Terms): TaskRecord {
  const { nowMs } = draft;
  const state = 'TASK_STATE_SUBMITTED';
  const task: TaskRecord = {
    id: draft.head.nextId++,
    state,
    receiver: envelope.receiver,
    performative: envelope.performative.slice(0, MAX_FIELD_LENGTH),
    skill: skillOf(envelope)?.slice(0, MAX_FIELD_LENGTH),
    conversationId: envelope.conversationId.slice(0, MAX_FIELD_LENGTH),
    createdMs: nowMs,
    updatedMs: nowMs,
    status: { number: 0, kind: 'EVENT_KIND_SUBMITTED', state, atMs: nowMs, bytes: 0 },
    open: [],
    lastEntry: 0,
    lastStep: 0,
    stepCount: 0,
    begunAfter: 0,
    bytes: 0,
    ...terms,
  };
  draft.add(task);
  return task;
}

/** Records a task, and queues its request in the same commit. */
export function startTask(draft: Draft, given: Envelope, terms: Terms): TaskRecord {
  const task = addRecord(draft, given, terms);
  const { id, dueMs, origin, traceparent } = task;
  const envelope = createEnvelope({
    ...given,
    sender: task.asker,
    replyWith: labelOf(task),
    replyByMs: dueMs,
    noDeadline: dueMs ? undefined : true,
  });
  const message = toMail(draft, task, askerOf(task), envelope);
  addEvent(draft, task, 'EVENT_KIND_SUBMITTED', { message, state: task.state });
  // One that is overdue already is ended by its timer.
  if (dueMs && dueMs <= draft.nowMs) return task;
  const options = { origin, traceparent };
  const expiresMs = isStoppedByDiscard(task) ? undefined : dueMs;
  draft.send({ envelope, options, expiresMs, awaitedBy: { id, role: 'request' } });
  return task;
}

/** Records a task for plain mail that starts a job. Only the job's agent vouches for that mail. */
export function adoptMail(
  draft: Draft,
  message: Mail,
  agent: { name: string; id: string },
  terms: Partial<TaskRecord>,
): TaskRecord {
  const { envelope, traceparent } = message;
  const task = addRecord(draft, envelope, {
    asker: envelope.sender.slice(0, MAX_FIELD_LENGTH),
    receiver: agent.name,
    receivers: [[nameKey(agent.name), agent.id]],
    isUnattended: true,
    traceparent: traceparent.slice(0, MAX_FIELD_LENGTH),
    ...terms,
  });
  addEvent(draft, task, 'EVENT_KIND_SUBMITTED', { message, state: task.state });
  return task;
}

/** The earlier of a child's own deadline and its parent's. A job that compensates has none left. */
export function deadlineUnder(parent?: TaskRecord, ownMs?: number): number | undefined {
  const inheritedMs = parent && !hasEnded(parent) ? parent.dueMs : undefined;
  return inheritedMs && ownMs ? Math.min(inheritedMs, ownMs) : (inheritedMs ?? ownMs);
}

/** Whether that deadline comes from a step's timeout, its own or an ancestor's. */
export function isTimedUnder(parent: TaskRecord, ownMs?: number): true | undefined {
  const dueMs = deadlineUnder(parent, ownMs);
  if (dueMs === undefined) return undefined;
  return dueMs === deadlineUnder(parent) ? parent.isTimed : true;
}
