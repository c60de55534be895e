// Tasks, steps and events as JSON. What a task does not have is null.
import { Message } from '@entente/agent/message';
import { enumConstant, enumWord } from '@entente/contracts';
import type * as wire from '@entente/contracts';
import { messageJson, timeOf, valueJson } from '../../client/output.js';

export const STATES = [
  ...['submitted', 'working', 'input-required'],
  ...['completed', 'failed', 'rejected', 'cancelled'],
];

/** "input-required" for TASK_STATE_INPUT_REQUIRED. */
export function wordOf(constant: string): string {
  return enumWord(constant, constant.split('_', 2).join('_') + '_');
}

export function wireState(word: string): wire.TaskState {
  return enumConstant(word, 'TASK_STATE_');
}

export function taskJson(task: wire.Task): object {
  const { id, asker, receiver, performative, job, backOff } = task;
  return {
    ...{ id, key: task.key || null, state: wordOf(task.state), asker, receiver, performative },
    skill: task.skill || null,
    conversationId: task.conversationId || null,
    parentId: task.parentId || null,
    parentStep: task.parentStep || null,
    retryOf: task.retryOf || null,
    retriedAs: task.retriedAs || null,
    createdAt: timeOf(task.createdAtMs),
    updatedAt: timeOf(task.updatedAtMs),
    dueAt: timeOf(task.dueAtMs),
    backOff: backOff ? { until: timeOf(backOff.untilMs), reason: backOff.reason } : null,
    job: job
      ? {
          state: wordOf(job.state),
          since: timeOf(job.sinceMs),
          runs: job.runs,
          crashes: job.crashes,
          shortage: job.shortage || null,
        }
      : null,
    openSteps: task.openSteps.map(stepJson),
  };
}

export function stepJson(step: wire.Step): object {
  const { name, failures, value, error } = step;
  return {
    name,
    kind: wordOf(step.kind),
    beganAt: timeOf(step.beganAtMs),
    endedAt: timeOf(step.endedAtMs),
    until: timeOf(step.untilMs),
    receiver: step.receiver || null,
    childId: step.childId || null,
    failures,
    value: value && valueJson(value),
    messages: step.messages.map(mailJson),
    error: error ? { name: error.name, message: error.message, code: error.code || null } : null,
  };
}

export function eventJson({ kind, state, atMs, step, message }: wire.TaskEvent): object {
  return {
    kind: wordOf(kind),
    state: wordOf(state),
    at: timeOf(atMs),
    step: step || null,
    message: message && mailJson(message),
  };
}

function mailJson(mail: wire.Message): object {
  return messageJson(new Message(mail as wire.Mail, 1));
}
