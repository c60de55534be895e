import { enumWord, isMadeUpByAnother, nameKey } from '@entente/contracts';
import type { Step, Task, TaskEvent } from '@entente/contracts';
import type { JobStep, TaskEventView, TaskState, TaskView } from '../task-views.js';
import { clipped } from '../traffic/message-view.js';
import { isAdministrator, type Viewer } from './call.js';
import { saidBy, saidByValue } from './said.js';

/** Of a question or a result, which a person must read whole. */
const LONG_TEXT = 64 * 1024;
/** Of each of the many texts in a timeline. */
export const SHORT_TEXT = 4 * 1024;
const MAX_GATHERED = 20;

type Caller = Viewer['caller'];

export function stateOf({ state }: Pick<Task, 'state'>): TaskState {
  return enumWord(state, 'TASK_STATE_') as TaskState;
}

export function toTaskView(task: Task, caller: Caller): TaskView {
  const { id, asker, receiver, skill, key, createdAtMs, dueAtMs, job, via, isUnattended } = task;
  const { parentId, parentStep, retryOf, retriedAs } = task;
  return {
    ...{ id, asker, receiver, skill, key, createdAtMs, dueAtMs, via, isUnattended },
    ...{ parentId, parentStep, retryOf, retriedAs },
    state: stateOf(task),
    conversationId: clipped(task.conversationId),
    status: toEventView(task.status!, LONG_TEXT),
    job: job ? { ...job, state: enumWord(job.state, 'JOB_STATE_') as 'ready' } : undefined,
    openSteps: task.openSteps.map((step) => toJobStep(step, task, caller, LONG_TEXT)),
    mayAnswer: actsAs(caller, isUnattended ? undefined : asker),
    maySteer: actsAs(caller, isUnattended ? receiver : asker),
  };
}

export function toEventView(event: TaskEvent, maxLength: number): TaskEventView {
  return {
    kind: enumWord(event.kind, 'EVENT_KIND_') as TaskEventView['kind'],
    state: stateOf(event),
    atMs: event.atMs,
    said: event.message ? saidBy(event.message, maxLength) : undefined,
  };
}

export function toJobStep(step: Step, task: Task, caller: Caller, maxLength: number): JobStep {
  const { name, beganAtMs, endedAtMs, untilMs, receiver, failures, error, value } = step;
  const messages = step.messages.slice(0, MAX_GATHERED);
  return {
    ...{ name, beganAtMs, endedAtMs, untilMs, receiver, failures },
    kind: enumWord(step.kind, 'STEP_KIND_') as JobStep['kind'],
    childId: actsAs(caller, task.receiver) || actsAs(caller, receiver) ? step.childId : '',
    error: error ? clipped(error.message || error.name, maxLength) : undefined,
    said: value
      ? [saidByValue(value, maxLength)]
      : messages.map((message) => saidBy(message, maxLength)),
    unshown: step.messages.length - messages.length,
  };
}

function actsAs(caller: Caller, name: string | undefined): boolean {
  if (isAdministrator(caller)) return true;
  if (!name) return false;
  const isMadeUpByCaller = isMadeUpByAnother(name, '') && !isMadeUpByAnother(name, caller!.id);
  return isMadeUpByCaller || nameKey(caller!.name) === nameKey(name);
}
