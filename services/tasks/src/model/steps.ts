// A job's steps, from their start to their stored outcome.
import {
  createEnvelope,
  envelopeBytes,
  failedPrecondition,
  shown,
  StatusError,
  type FunctionEnd,
  type JobState,
  type Mail,
  type StepError,
  type StepStart,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { readEntry } from '../sql/entries.js';
import { addEvent, type Speaker } from './events.js';
import { askBack, whyNotAsk } from './questions.js';
import { hasEnded, type OpenStep, type Outcome, type TaskRecord } from './record.js';
import type { JobRecord, JobTask, StoredStep } from './record.js';
import { deadlineUnder, isTimedUnder, startTask } from './start.js';

/** The error of a step that is to be tried again stays in the record, which must be small. */
export const MAX_RETRIED_ERROR_LENGTH = 200;

export function stepError({ name, code, message }: StatusError): StepError {
  return { name, code, message, fields: '' };
}

export function timeoutError({ name }: OpenStep): StepError {
  return stepError(new StatusError('DEADLINE_EXCEEDED', `the step ${shown(name)} has timed out`));
}

export function moveJob(draft: Draft, task: TaskRecord, state: JobState, worker?: string): void {
  Object.assign(task.job!, { state, worker, sinceMs: draft.nowMs, heldUntilMs: undefined });
  draft.touch(task);
}

/** Has its job take up the news: in a new run, or in the one that is under way. */
export function wake(draft: Draft, task: TaskRecord): void {
  if (task.job?.state === 'JOB_STATE_WAITING') moveJob(draft, task, 'JOB_STATE_READY');
  else draft.alert(task);
}

export function openStep(task: TaskRecord, name: string | undefined): OpenStep | undefined {
  return task.open.find((step) => step.name === name);
}

/** Stores a step's outcome or, if there is no room for that, an error that says so. */
export function storeStep(
  draft: Draft,
  task: TaskRecord,
  step: OpenStep,
  outcome: Outcome,
): StoredStep {
  const { value, messages = [], error } = outcome;
  const bytes = messages.reduce(
    (sum, { envelope }) => sum + envelopeBytes(envelope),
    (value ? envelopeBytes(createEnvelope({ content: value })) : 0) +
      (error ? error.message.length + error.fields.length : 0),
  );
  const refusal = bytes > 0 && draft.overdraw(bytes, task);
  const kept = refusal ? { error: stepError(refusal) } : { value, messages, error };
  task.open = task.open.filter((one) => one !== step);
  const [stored] = draft.append(task, 'step', { ...step, ...kept, endedMs: draft.nowMs });
  task.lastStep = stored.number;
  if (task.job) {
    task.job.crashes = 0;
    (task.job.unseen ??= []).push([step.name, stored.number]);
  }
  draft.tally.steps.push([task, stored]);
  if (step.question && error) addEvent(draft, task, 'EVENT_KIND_STARTED', { step: step.name });
  return stored;
}

/** Ends a step by something that has happened outside the job. */
export function endStep(draft: Draft, task: TaskRecord, step: OpenStep, outcome: Outcome): void {
  storeStep(draft, task, step, outcome);
  wake(draft, task);
}

/** Whether a step is at rest, with no function running and no answer or receipt to come. */
function isIdle({ kind, untilMs, childId, isCutShort }: OpenStep): boolean {
  if (kind === 'STEP_KIND_FUNCTION') return untilMs !== undefined;
  return kind !== 'STEP_KIND_SEND' && (!childId || isCutShort === true);
}

/** The handler is about to hear of its interruption, so all that it waits for fails with that. */
function failWaits(draft: Draft, task: TaskRecord, job: JobRecord): void {
  job.isInterruptionDue = false;
  for (const step of task.open.filter(isIdle))
    endStep(draft, task, step, { error: job.interruption });
}

/**
 * Interrupts a job that is blocked on its waits. One that runs may have left an open wait behind, as
 * after a race, so it is interrupted at its next step. A child may yet succeed, so it is waited for.
 */
export function interruptWaits(draft: Draft, task: TaskRecord): void {
  const { job, open } = task;
  const isPending = (step: OpenStep): boolean =>
    !isIdle(step) && step.kind !== 'STEP_KIND_FUNCTION';
  if (job?.isInterruptionDue && open.some(isIdle) && !open.some(isPending))
    failWaits(draft, task, job);
}

function beginStep(draft: Draft, task: TaskRecord, start: StepStart): OpenStep {
  const { name, kind, after, timeoutMs } = start;
  const untilMs = timeoutMs === undefined ? undefined : draft.nowMs + timeoutMs;
  const step = { name, kind, after, beganMs: draft.nowMs - start.elapsedMs, untilMs };
  task.open.push(step);
  task.stepCount++;
  task.begunAfter = Math.max(task.begunAfter, after);
  draft.touch(task);
  return step;
}

export async function startStep(
  draft: Draft,
  task: TaskRecord,
  start: StepStart,
  from: Speaker,
  traceparent: string,
): Promise<void> {
  if (openStep(task, start.name)) return;
  const step = beginStep(draft, task, start);
  const { id, job } = task;
  if (step.kind === 'STEP_KIND_FUNCTION') return;
  if (job?.isInterruptionDue) {
    storeStep(draft, task, step, { error: job.interruption });
    return failWaits(draft, task, job);
  }
  const fail = (error: StatusError): void =>
    endStep(draft, task, step, { error: stepError(error) });
  const envelope = { ...(start.envelope ?? createEnvelope({})), sender: from.name };
  const bytes = start.envelope ? envelopeBytes(envelope) : 0;
  const refusal = bytes > 0 && draft.whyNoRoom(bytes, task);
  if (refusal) return fail(refusal);
  switch (step.kind) {
    case 'STEP_KIND_ASK':
    case 'STEP_KIND_GATHER': {
      const child = startTask(draft, envelope, {
        asker: from.name,
        origin: from.origin,
        isSecure: from.origin && true,
        parentId: id,
        parentStep: step.name,
        dueMs: deadlineUnder(task, step.untilMs),
        isTimed: isTimedUnder(task, step.untilMs),
        answered: step.kind === 'STEP_KIND_GATHER' ? [] : undefined,
        traceparent,
      });
      return void Object.assign(step, { childId: child.id, receiver: child.receiver });
    }
    case 'STEP_KIND_SEND':
      step.receiver = envelope.receiver;
      // Whether a message went is always known in the end, so there is nothing to time out.
      step.untilMs = undefined;
      draft.charge(task, bytes);
      return draft.send({
        envelope,
        options: { origin: from.origin, traceparent },
        awaitedBy: { id, role: 'step', step: step.name },
      });
    case 'STEP_KIND_ASK_BACK': {
      if (hasEnded(task)) return fail(failedPrecondition('the task has ended, so nobody answers'));
      const whyNot = await whyNotAsk(draft, task, envelope);
      return whyNot ? fail(whyNot) : askBack(draft, task, step, from, envelope);
    }
    case 'STEP_KIND_SIGNAL':
      return takeKeptSignal(draft, task, step);
  }
}

async function takeKeptSignal(draft: Draft, task: TaskRecord, step: OpenStep): Promise<void> {
  const at = task.signals?.findIndex(([name]) => name === step.name) ?? -1;
  if (at < 0) return;
  const [, number] = task.signals!.splice(at, 1)[0]!;
  const signal = await readEntry<'signal'>(draft.withEntries(), task.id, number);
  endStep(draft, task, step, { messages: [signal!.message] });
}

/** Returns the step, unless it is to be tried again. */
export function endFunction(
  draft: Draft,
  task: JobTask,
  { step: start, value, error, retryAfterMs, refusal }: FunctionEnd,
): StoredStep | undefined {
  const { job } = task;
  const step = openStep(task, start!.name) ?? beginStep(draft, task, start!);
  if (!error) return storeStep(draft, task, step, { value });
  step.failures = (step.failures ?? 0) + 1;
  if (retryAfterMs !== undefined && !job.isInterruptionDue) {
    step.untilMs = draft.nowMs + retryAfterMs;
    step.error = {
      ...error,
      message: error.message.slice(0, MAX_RETRIED_ERROR_LENGTH),
      fields: '',
    };
    return void draft.touch(task);
  }
  if (!job.isInterruptionDue)
    return storeStep(draft, task, step, { error, messages: refusal ? [refusal as Mail] : [] });
  // Whatever it threw, its signal had told it to stop.
  const stored = storeStep(draft, task, step, { error: job.interruption });
  failWaits(draft, task, job);
  return stored;
}

/** A step's time has come. */
export function timeOut(draft: Draft, task: TaskRecord, step: OpenStep): void {
  if (step.kind === 'STEP_KIND_SLEEP') return endStep(draft, task, step, {});
  if (step.kind !== 'STEP_KIND_FUNCTION')
    return endStep(draft, task, step, { error: timeoutError(step) });
  step.untilMs = undefined;
  draft.touch(task);
  wake(draft, task);
}
