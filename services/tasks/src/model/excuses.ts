// The platform's absence decides no outcome: a step gets back the time in which nobody could answer.
import type { Draft } from '../commit/draft.js';
import { readEntry } from '../sql/entries.js';
import { answerLate } from './answers.js';
import { endWithNotice, gathered } from './endings.js';
import { hasEnded, type OpenStep, type TaskRecord } from './record.js';
import { deadlineUnder, startTask } from './start.js';
import { openStep } from './steps.js';

/** An agent takes this long to find that the platform is back. */
const RETURN_MS = 2000;

export interface Outage {
  beganMs: number;
  endedMs: number;
}

/** Whether a limit that is yet to be judged runs out before agents have found the outage over. */
export function runsOutIn({ endedMs }: Outage, untilMs = 0): boolean {
  return untilMs > 0 && untilMs <= endedMs + RETURN_MS;
}

/** Call it before a task's answers or timers are judged. A second call changes nothing. */
export async function excuse(draft: Draft, task: TaskRecord, outage: Outage): Promise<void> {
  for (const step of task.open)
    if (step.kind === 'STEP_KIND_SIGNAL' || step.kind === 'STEP_KIND_ASK_BACK')
      prolong(draft, task, step, outage);
  const isAtStake = task.createdMs < outage.endedMs && runsOutIn(outage, task.dueMs);
  if (!isAtStake || !task.isTimed || hasEnded(task) || task.cancellation) return;
  const parent = await draft.get(task.parentId!);
  const step = parent && openStep(parent, task.parentStep);
  if (!parent || step?.childId !== task.id) return;
  // The deadline may be the parent's.
  await excuse(draft, parent, outage);
  if (hasEnded(parent) && parent.dueMs === task.dueMs) return;
  if (task.answered) return callAgain(draft, task, parent, step);
  prolong(draft, parent, step, outage);
  task.dueMs = deadlineUnder(parent, step.untilMs);
  draft.touch(task);
}

function prolong(draft: Draft, task: TaskRecord, step: OpenStep, outage: Outage): void {
  if (step.beganMs >= outage.endedMs || !runsOutIn(outage, step.untilMs)) return;
  const lostMs = step.untilMs! - Math.max(step.beganMs, outage.beganMs);
  step.untilMs = outage.endedMs + RETURN_MS + Math.max(1, lostMs);
  draft.touch(task);
}

/** More time would not do, as bidders keep to the time that the call gave them, and bids lapse. */
async function callAgain(
  draft: Draft,
  call: TaskRecord,
  parent: TaskRecord,
  step: OpenStep,
): Promise<void> {
  const { asker, origin, isSecure, parentId, parentStep, traceparent } = call;
  const { envelope } = (await readEntry(draft.withEntries(), call.id, 1))!.message!;
  step.untilMs &&= draft.nowMs + step.untilMs - call.createdMs;
  step.childId = startTask(draft, envelope, {
    ...{ asker, origin, isSecure, parentId, parentStep, traceparent },
    ...{ dueMs: deadlineUnder(parent, step.untilMs), isTimed: true, answered: [] },
  }).id;
  draft.touch(parent);
  const why = 'the platform was away, so the call is made again';
  await endWithNotice(draft, call, 'TASK_STATE_CANCELLED', why);
  for (const bid of await gathered(draft, call)) answerLate(draft, call, bid);
}
