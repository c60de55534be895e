// A job's runs: leasing one, taking its updates, and losing it.
import { randomUUID } from 'node:crypto';
import {
  envelopeBytes,
  invalid,
  overLimit,
  PLATFORM_ORIGIN,
  shown,
  StatusError,
  type Envelope,
  type Finish,
  type Progress,
  type Release,
  type RunUpdate,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { cancelChildren, endWithReply } from './endings.js';
import { addEvent, notice, noteStarted, PLATFORM, toMail, type Speaker } from './events.js';
import { withdrawCopies } from './questions.js';
import { hasEnded, labelOf, type JobRecord, type StoredStep, type TaskRecord } from './record.js';
import type { JobTask } from './record.js';
import { holdForRoom, noteShortage, putOff } from './shortage.js';
import {
  endFunction,
  interruptWaits,
  MAX_RETRIED_ERROR_LENGTH,
  moveJob,
  openStep,
  startStep,
} from './steps.js';

/** Every run is given all of them. */
const MAX_STEPS = 10_000;

export function addJob(
  draft: Draft,
  task: TaskRecord,
  job: Pick<JobRecord, 'agent' | 'queue' | 'origin' | 'label' | 'request'>,
): JobTask {
  task.seed ??= randomUUID();
  const counts = { runs: 0, crashes: 0, sequence: 0 };
  task.job = { state: 'JOB_STATE_READY', sinceMs: draft.nowMs, ...counts, ...job };
  noteStarted(draft, task);
  draft.touch(task);
  return task as JobTask;
}

export function lease(draft: Draft, task: JobTask, worker: string): void {
  moveJob(draft, task, 'JOB_STATE_RUNNING', worker);
  Object.assign(task.job, { runs: task.job.runs + 1, sequence: 0, hasLeft: false });
  task.job.shortage = undefined;
  task.backOff = undefined;
  draft.tally.runs++;
}

/** @param failure Why, if it counts as a crash. */
export async function release(draft: Draft, task: JobTask, failure = ''): Promise<void> {
  const { job } = task;
  const { maxJobCrashes } = draft.settings;
  moveJob(draft, task, 'JOB_STATE_READY');
  holdForRoom(draft, task);
  if (!failure) return;
  draft.tally.lostRuns++;
  if (++job.crashes < maxJobCrashes) return;
  job.hasCrashed = true;
  const comment = `the job failed ${maxJobCrashes} times with no step finished (--max-job-crashes): ${failure}`;
  await finish(draft, task, PLATFORM, notice(task, 'error', comment), Boolean(job.label));
}

/** Drops what a job still waits for. It runs no more. */
export async function closeJob(draft: Draft, task: JobTask): Promise<void> {
  await cancelChildren(draft, task, 'its parent has finished');
  const abandoned = task.open.filter(({ kind, childId }) => childId ?? kind === 'STEP_KIND_SEND');
  Object.assign(task.job, { abandoned, unseen: undefined, shortage: undefined });
  await withdrawCopies(draft, task);
  task.open = [];
  task.relayed = undefined;
  moveJob(draft, task, 'JOB_STATE_FINISHED');
}

/** @param isAwaited Whether the sender of plain mail is to get the reply. */
export async function finish(
  draft: Draft,
  task: JobTask,
  from: Speaker,
  reply: Envelope,
  isAwaited: boolean,
): Promise<void> {
  await closeJob(draft, task);
  if (hasEnded(task)) return;
  const { id, traceparent, conversationId } = task;
  const options = { origin: from === PLATFORM ? PLATFORM_ORIGIN : from.origin, traceparent };
  if (!task.isUnattended) {
    // It goes as mail, so that the commitment and a cancellation are judged by the same order.
    const addressed = { receiver: task.asker, inReplyTo: labelOf(task), conversationId };
    const envelope = { ...reply, ...addressed, sender: from.name };
    return draft.send({ envelope, options, awaitedBy: { id, role: 'reply' } });
  }
  const envelope = { ...reply, sender: from.name };
  if (isAwaited) draft.send({ envelope, options: { ...options, deadLetterIfRefused: true } });
  await endWithReply(draft, task, toMail(draft, task, from, envelope));
}

/** Progress that finds no room is left out, as the work matters more than the news of it. */
export function addProgress(
  draft: Draft,
  task: TaskRecord,
  from: Speaker,
  envelope: Envelope,
): void {
  if (draft.whyNoRoom(envelopeBytes(envelope), task)) return;
  const message = toMail(draft, task, from, { ...envelope, receiver: task.asker });
  addEvent(draft, task, 'EVENT_KIND_PROGRESS', { message });
}

export function checkStepCount({ stepCount }: TaskRecord, added: number): void {
  if (stepCount + added > MAX_STEPS)
    throw overLimit(`a job may have ${MAX_STEPS} steps; start another for the rest`);
}

function isNew({ mark }: Progress, { progress }: JobRecord): boolean {
  return !progress || (mark!.after - progress.after || mark!.count - progress.count) > 0;
}

/** Returns the steps that the update's own functions have ended. */
export async function applyUpdate(
  draft: Draft,
  task: JobTask,
  update: RunUpdate,
  from: Speaker,
  worker: string,
): Promise<StoredStep[]> {
  const { job } = task;
  const isCurrent = update.run === job.runs && (job.worker !== undefined || job.hasLeft);
  if (isCurrent && update.sequence === job.sequence) return [];
  if (!isCurrent || job.state === 'JOB_STATE_FINISHED' || update.sequence !== job.sequence + 1)
    throw new StatusError('ABORTED', `run ${update.run} of the task ${task.id} has lost its lease`);
  const starts = update.actions.flatMap(({ start, end }) => start ?? end?.step ?? []);
  for (const { name, kind } of starts)
    if ((openStep(task, name)?.kind ?? kind) !== kind)
      throw invalid(`the step ${shown(name)} was begun as another kind of step`);
  checkStepCount(task, starts.filter(({ name }) => !openStep(task, name)).length);

  if (job.hasLeft) moveJob(draft, task, 'JOB_STATE_RUNNING', worker);
  Object.assign(job, { sequence: update.sequence, origin: from.origin });
  draft.touch(task);
  job.unseen &&= job.unseen.filter(([, number]) => number > update.cursor);
  const ended: StoredStep[] = [];
  for (const { start, end, progress } of update.actions) {
    // Each run begins all that it takes to be open, and some of that may have ended meanwhile.
    if (job.unseen?.some(([name]) => name === (start ?? end?.step)?.name)) continue;
    if (start && !openStep(task, start.name) && (await putOff(draft, task, start))) continue;
    if (start) await startStep(draft, task, start, from, update.traceparent || task.traceparent);
    const step = end && endFunction(draft, task, end);
    if (step) ended.push(step);
    if (step?.value || step?.messages?.length) noteShortage(draft, task);
    if (!progress || !isNew(progress, job)) continue;
    job.progress = progress.mark!;
    addProgress(draft, task, from, progress.envelope!);
  }
  if (update.finish && job.shortage?.hasPutOffStep) await release(draft, task);
  else if (update.finish) await finishRun(draft, task, from, update.finish);
  else if (update.release) await handBack(draft, task, update.release);
  else if (update.suspend && !job.shortage) suspend(draft, task, update);
  job.hasLeft = job.worker === undefined;
  return ended;
}

function finishRun(draft: Draft, task: JobTask, from: Speaker, given: Finish): Promise<void> {
  if (given.failedStep) task.job.failedStep = given.failedStep;
  return finish(draft, task, from, given.reply!, Boolean(task.job.label) && !given.isSilent);
}

async function handBack(draft: Draft, task: JobTask, { failure, afterMs }: Release): Promise<void> {
  await release(draft, task, failure);
  if (afterMs === 0 || task.job.state !== 'JOB_STATE_READY') return;
  task.job.heldUntilMs = draft.nowMs + afterMs;
  if (failure) noteBackOff(draft, task, { failure, afterMs });
}

/** @param retry None if the handler is at work again. */
export function noteBackOff(draft: Draft, task: TaskRecord, retry: Release | undefined): void {
  if (retry ?? task.backOff) draft.touch(task);
  task.backOff = retry && {
    untilMs: draft.nowMs + retry.afterMs,
    reason: retry.failure.slice(0, MAX_RETRIED_ERROR_LENGTH),
  };
}

function suspend(draft: Draft, task: JobTask, { cursor, awaited }: RunUpdate): void {
  if (task.lastStep <= cursor) interruptWaits(draft, task);
  const isRetryDue = task.open.some(
    ({ name, failures, untilMs }) => failures && !untilMs && awaited.includes(name),
  );
  if (task.lastStep > cursor || isRetryDue) return;
  // A run that ends in good order has shown that the job does not kill its worker.
  task.job.crashes = 0;
  moveJob(draft, task, 'JOB_STATE_WAITING');
}
