// How a task ends, and what that does to its job, its children and its parent.
import {
  createEnvelope,
  StatusError,
  type Mail,
  type StatusCode,
  type TaskState,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { allEntries } from '../sql/entries.js';
import { addEvent, notice, PLATFORM, toMail } from './events.js';
import { withdrawCopies } from './questions.js';
import { hasEnded, hasLiveJob, labelOf, type Outcome, type TaskRecord } from './record.js';
import { endStep, interruptWaits, openStep, stepError, timeoutError } from './steps.js';

export const OVERDUE = 'the deadline of the task has passed';
const REFUSAL = { name: 'RefusalError', message: '', code: '', fields: '' };

const STATES_OF_REFUSALS = new Map<string, TaskState>([
  ['error', 'TASK_STATE_FAILED'],
  ['failure', 'TASK_STATE_FAILED'],
  ['sorry', 'TASK_STATE_REJECTED'],
  ['refuse', 'TASK_STATE_REJECTED'],
  ['reject-proposal', 'TASK_STATE_REJECTED'],
  ['not-understood', 'TASK_STATE_REJECTED'],
]);

export function endWithReply(draft: Draft, task: TaskRecord, reply: Mail): Promise<void> {
  const state = STATES_OF_REFUSALS.get(reply.envelope.performative.toLowerCase());
  return end(draft, task, state ?? 'TASK_STATE_COMPLETED', reply);
}

/** Ends a task in the platform's own words. */
export function endWithNotice(
  draft: Draft,
  task: TaskRecord,
  state: TaskState,
  comment: string,
): Promise<void> {
  const isComplete = state === 'TASK_STATE_COMPLETED';
  const refusal = state === 'TASK_STATE_FAILED' ? 'error' : 'sorry';
  const envelope = notice(task, isComplete ? 'eos' : refusal, comment);
  return end(draft, task, state, toMail(draft, task, PLATFORM, envelope), comment);
}

/** Ends a task whose deadline or cancellation has come with no answer ahead of it. */
export async function cutOff(draft: Draft, task: TaskRecord): Promise<void> {
  const { cancellation, dueMs = Infinity, parentId } = task;
  if (cancellation?.atMs !== undefined && cancellation.atMs <= dueMs)
    return endWithNotice(draft, task, 'TASK_STATE_CANCELLED', cancellation.reason);
  // The deadline may be the parent's, whose job must then hear of it once.
  const parent = parentId === undefined ? undefined : await draft.get(parentId);
  if (parent?.dueMs && parent.dueMs <= dueMs && !hasEnded(parent)) await cutOff(draft, parent);
  if (task.answered) return endWithNotice(draft, task, 'TASK_STATE_COMPLETED', 'the time is up');
  return endWithNotice(draft, task, 'TASK_STATE_FAILED', OVERDUE);
}

/** Tells the receiver. The task ends once it is known that no answer was ahead of that. */
export async function cancel(draft: Draft, task: TaskRecord, reason: string): Promise<void> {
  if (hasEnded(task) || task.cancellation) return;
  const { id, asker, receiver, origin, traceparent, job } = task;
  if (task.isUnattended) {
    const refusal = { ...notice(task, 'sorry', reason), sender: receiver };
    if (job?.label) draft.send({ envelope: refusal, options: { origin: job.origin, traceparent } });
    return endWithNotice(draft, task, 'TASK_STATE_CANCELLED', reason);
  }
  task.cancellation = { reason };
  draft.touch(task);
  // It has no conversation id: in a pool, it would wait behind the very request that it cancels.
  const discard = { performative: 'discard', sender: asker, receiver, inReplyTo: labelOf(task) };
  draft.send({
    envelope: createEnvelope(discard),
    options: { origin, traceparent, deadLetterIfRefused: true },
    awaitedBy: { id, role: 'cancellation' },
  });
}

export async function cancelChildren(draft: Draft, task: TaskRecord, why: string): Promise<void> {
  const ids = task.open.flatMap(({ childId }) => childId ?? []);
  await draft.load(ids);
  for (const id of ids) {
    const child = await draft.get(id);
    // One that shares a deadline which has passed ends by that.
    if (child && (child.dueMs ?? Infinity) > draft.nowMs) await cancel(draft, child, why);
  }
}

async function end(
  draft: Draft,
  task: TaskRecord,
  state: TaskState,
  message: Mail,
  why = 'another has answered the task',
): Promise<void> {
  if (hasEnded(task)) return;
  addEvent(draft, task, 'EVENT_KIND_ENDED', { message, state });
  draft.tally.ended.push(task);
  await withdrawCopies(draft, task);
  task.relayed = undefined;
  const code = why === OVERDUE ? 'DEADLINE_EXCEEDED' : 'CANCELLED';
  if (hasLiveJob(task)) {
    task.job.interruption = stepError(new StatusError(code, why));
    task.job.isInterruptionDue = true;
    await cancelChildren(draft, task, `its parent has ended: ${why}`);
    if (task.job.state === 'JOB_STATE_WAITING') interruptWaits(draft, task);
    else draft.alert(task);
  } else task.open = [];
  await tellParent(draft, task, message, code);
}

async function tellParent(
  draft: Draft,
  child: TaskRecord,
  reply: Mail,
  code: StatusCode,
): Promise<void> {
  const parent = child.parentStep ? await draft.get(child.parentId!) : undefined;
  const step = parent && openStep(parent, child.parentStep);
  if (!parent?.job || step?.childId !== child.id) return;
  const { interruption, isInterruptionDue, state } = parent.job;
  const hasSucceeded = child.state === 'TASK_STATE_COMPLETED';
  if (!hasSucceeded && isInterruptionDue) {
    step.isCutShort = true;
    draft.touch(parent);
    if (state === 'JOB_STATE_WAITING') interruptWaits(draft, parent);
    return;
  }
  let outcome: Outcome = { messages: [reply] };
  if (hasSucceeded && child.answered) outcome = { messages: await gathered(draft, child) };
  else if (code === 'DEADLINE_EXCEEDED') outcome = { error: timeoutError(step) };
  else if (child.state === 'TASK_STATE_CANCELLED' && interruption)
    outcome = { error: interruption };
  else if (!hasSucceeded) outcome.error = REFUSAL;
  endStep(draft, parent, step, outcome);
}

export async function gathered(draft: Draft, { id }: TaskRecord): Promise<Mail[]> {
  const answers: Mail[] = [];
  for await (const { kind, message } of allEntries(draft.withEntries(), id, 'event'))
    if (kind === 'EVENT_KIND_PROGRESS') answers.push(message!);
  return answers;
}
