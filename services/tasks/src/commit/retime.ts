import { CLOCK_SLACK_MS } from '@entente/runtime';
import type { TaskRecord } from '../model/record.js';
import { readAhead } from '../sql/records.js';
import type { Draft } from './draft.js';

const AT_ONCE = 1000;

/** Takes the next part of the sweep that follows a clock's going back. */
export async function retimeSome(draft: Draft, afterId: number): Promise<void> {
  const { transaction, head, nowMs } = draft;
  const rows = await readAhead(transaction, nowMs + CLOCK_SLACK_MS, afterId, AT_ONCE);
  for (const task of draft.admit(rows)) {
    retime(task, nowMs);
    draft.touch(task);
  }
  head.retimedUpTo = rows.length === AT_ONCE ? rows.at(-1)!.task.id : undefined;
}

/** Gives what was timed by a clock that was ahead its whole span again, from now. */
function retime(task: TaskRecord, nowMs: number): void {
  const aheadMs = (setMs: number): number => Math.max(0, setMs - nowMs);
  const { job, cancellation } = task;
  for (const step of task.open) {
    if (step.untilMs) step.untilMs -= aheadMs(step.failures ? task.updatedMs : step.beganMs);
    step.beganMs -= aheadMs(step.beganMs);
  }
  if (job?.heldUntilMs) job.heldUntilMs -= aheadMs(job.sinceMs);
  if (job) job.sinceMs -= aheadMs(job.sinceMs);
  if (cancellation?.atMs) cancellation.atMs -= aheadMs(cancellation.atMs);
  // Any other deadline was given as a time, and not as a span.
  if (task.dueMs && task.parentStep) task.dueMs -= aheadMs(task.createdMs);
  task.createdMs -= aheadMs(task.createdMs);
  if (task.closedMs) task.closedMs -= aheadMs(task.closedMs);
}
