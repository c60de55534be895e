import { envelopeBytes, failedPrecondition, shown, type StatusError } from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { allEntries, readEntry } from '../sql/entries.js';
import { addJob } from './jobs.js';
import { hasLiveJob, type OpenStep, type StoredStep, type TaskRecord } from './record.js';
import { adoptMail, startTask } from './start.js';

function cannot({ id }: TaskRecord, why: string): StatusError {
  return failedPrecondition(`the task ${id} cannot be retried, as ${why}`);
}

/** Makes a new task that keeps the finished steps of a failed one, its unused signals and its key. */
export async function retry(draft: Draft, old: TaskRecord, dueAtMs: number): Promise<TaskRecord> {
  if (old.retriedAs) {
    const known = await draft.get(old.retriedAs);
    if (known) return known;
    throw cannot(old, `it has been, by the task ${old.retriedAs}, which has expired`);
  }
  if (old.state !== 'TASK_STATE_FAILED' && old.state !== 'TASK_STATE_REJECTED')
    throw cannot(old, 'it has not failed');
  if (hasLiveJob(old)) throw cannot(old, 'its job is still compensating');
  const store = draft.withEntries();
  const steps: StoredStep[] = [];
  for await (const step of allEntries(store, old.id, 'step')) steps.push(step);
  const kept = keptSteps(old, steps);
  for (const step of old.job?.abandoned ?? []) kept.push(await lateOutcome(draft, old, step));
  const request = (await readEntry(store, old.id, 1))!.message!;
  const bytes = envelopeBytes(request.envelope);
  await draft.claimRoom(bytes, bytes);

  const { asker, origin, via, isSecure, metadata, parentId, seed, traceparent, job } = old;
  const terms = { isSecure, metadata, parentId, seed, retryOf: old.id };
  const allowedMs = old.dueMs && Math.max(0, old.dueMs - old.createdMs);
  const dueMs = dueAtMs || (allowedMs ? draft.nowMs + allowedMs : undefined);
  const task = old.isUnattended
    ? adoptMail(draft, request, { name: old.receiver, id: old.receivers![0]![1] }, terms)
    : startTask(draft, request.envelope, { ...terms, asker, origin, via, traceparent, dueMs });
  // The sender of plain mail has had its one reply.
  if (old.isUnattended)
    addJob(draft, task, { agent: job!.agent, queue: job!.queue, origin: job!.origin });
  copySteps(draft, task, kept);
  // Nothing records when such an error was thrown, so only a replay shows which steps came after it.
  if (job && !job.failedStep && !job.hasCrashed) task.keptThrough = task.lastStep;
  for (const [name, number] of old.signals ?? []) {
    const [copy] = draft.append(
      task,
      'signal',
      (await readEntry<'signal'>(store, old.id, number))!,
    );
    (task.signals ??= []).push([name, copy.number]);
  }
  await draft.passKey(old, task);
  old.retriedAs = task.id;
  draft.touch(old);
  return task;
}

/** A step that began after a failure may have undone earlier ones, whose outcomes then mislead. */
function keptSteps(task: TaskRecord, steps: StoredStep[]): StoredStep[] {
  const { job, begunAfter } = task;
  const failed = steps.filter(({ error }) => error);
  const cause = failed.find(({ name }) => name === job?.failedStep) ?? failed.at(-1);
  const wasInterrupted = job?.interruption !== undefined;
  if (cause && cause.number <= begunAfter && (wasInterrupted || !job?.hasCrashed))
    throw cannot(task, `other steps began after the step ${shown(cause.name)} had failed`);
  return steps.filter(({ error, number }) => !error || number <= begunAfter);
}

/** A request that was out when the job failed may have taken effect, so it is never sent again. */
async function lateOutcome(draft: Draft, task: TaskRecord, step: OpenStep): Promise<StoredStep> {
  const child = step.kind === 'STEP_KIND_ASK' ? await draft.get(step.childId!) : undefined;
  if (child?.state !== 'TASK_STATE_COMPLETED')
    throw cannot(task, `the step ${shown(step.name)} was cut short, and may have taken effect`);
  const { message, atMs } = (await readEntry(draft.withEntries(), child.id, child.status.number))!;
  return { ...step, number: Infinity, endedMs: atMs, messages: [message!] };
}

function copySteps(draft: Draft, task: TaskRecord, steps: StoredStep[]): void {
  const numbers = new Map<number, number>();
  for (const step of steps) {
    const after = numbers.get(step.after) ?? 0;
    task.lastStep = draft.append(task, 'step', { ...step, after })[0].number;
    numbers.set(step.number, task.lastStep);
    task.begunAfter = Math.max(task.begunAfter, after);
  }
  task.stepCount = steps.length;
}
