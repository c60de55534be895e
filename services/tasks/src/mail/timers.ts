// What time brings about for a task. The timers themselves are an index in the store.
import { nameKey, type Withdrawal } from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { cancel, cutOff, OVERDUE } from '../model/endings.js';
import { closeJob } from '../model/jobs.js';
import { withdrawCopies } from '../model/questions.js';
import {
  abandonMs,
  cutOffMs,
  discardMs,
  hasEnded,
  timeoutMs,
  type JobTask,
  type TaskRecord,
} from '../model/record.js';
import { holdForRoom } from '../model/shortage.js';
import { timeOut } from '../model/steps.js';

/** @param watermarkMs All answers that were accepted before this time have been taken. */
export async function fireTimers(
  draft: Draft,
  task: TaskRecord,
  watermarkMs: number,
): Promise<void> {
  const { nowMs, settings, timerDelaysMs } = draft;
  if (discardMs(task) < nowMs) await cancel(draft, task, OVERDUE);
  if (cutOffMs(task) < watermarkMs) {
    timerDelaysMs.push(nowMs - cutOffMs(task));
    await cutOff(draft, task);
  }
  // In the order of their times, which is then that of their outcomes, as after an outage.
  const untilMs = Math.min(
    nowMs,
    cutOffMs(task) - 1,
    hasEnded(task) ? nowMs : (task.dueMs ?? Infinity) - 1,
  );
  const due = task.open.filter((step) => timeoutMs(step) <= untilMs);
  for (const step of due.sort((a, b) => timeoutMs(a) - timeoutMs(b))) {
    timerDelaysMs.push(nowMs - timeoutMs(step));
    timeOut(draft, task, step);
    if (step.question) await withdrawCopies(draft, task, [step]);
  }
  if (task.job?.heldUntilMs && task.job.heldUntilMs <= nowMs) {
    task.job.heldUntilMs = undefined;
    holdForRoom(draft, task as JobTask);
    draft.touch(task);
  }
  if (abandonMs(task, settings.taskRetention) <= nowMs) await closeJob(draft, task as JobTask);
  // Its timer may have been worked out under other settings.
  else if (cutOffMs(task) > nowMs) draft.touch(task);
}

/** The copies of a cancelled task's request that may still be waiting. */
export function withdrawalsOf({ receipt, receivers, receiver, job }: TaskRecord): Withdrawal[] {
  if (!receipt || (job && receipt.receiverCount === 1)) return [];
  const { messageId, acceptedAtMs } = receipt;
  const agents = receivers?.map(([key]) => key) ?? [nameKey(receiver)];
  return agents.map((agent) => ({ agent, messageId, acceptedAtMs }));
}
