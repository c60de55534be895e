import { enumConstant } from '@entente/contracts';
import type * as wire from '@entente/contracts';
import { fromValue } from '../messages/content.js';
import { Message } from '../messages/message.js';

export const TASK_STATES = [
  'submitted',
  'working',
  'input-required',
  'completed',
  'failed',
  'rejected',
  'cancelled',
] as const;

/** The last four are final. */
export type TaskState = (typeof TASK_STATES)[number];

export interface TaskUpdate {
  /** A `closed-question` needs no answer any more, as one from before the caller was restarted. */
  kind: 'submitted' | 'started' | 'progress' | 'question' | 'closed-question' | 'answer' | 'ended';
  /** The task's state after it. */
  state: TaskState;
  /** The request, progress, question, answer or reply. There is none when the work starts. */
  message: Message | undefined;
  /** The name of a question, on it and on its answer. */
  step: string | undefined;
  at: Date;
  /** Give it to `updates` as `after`, to go on from here. */
  cursor: number;
}

export interface TaskStep {
  name: string;
  kind: 'function' | 'ask' | 'send' | 'sleep' | 'signal' | 'ask-back' | 'gather';
  beganAt: Date;
  endedAt: Date | undefined;
  /** When a sleep ends, a wait times out, or a function is tried again. */
  until: Date | undefined;
  /** Whom it asks or sends to, and the task that it has started. */
  receiver: string | undefined;
  childId: string | undefined;
  /** How often its function has failed. */
  failures: number;
  /** This and the rest are hidden from the task's asker, apart from an open question. */
  value: unknown;
  messages: Message[];
  error: { name: string; message: string } | undefined;
}

export interface StartOptions {
  /** The same name with the same key gets the same task, from any process, and nothing is sent again. */
  key?: string | undefined;
  /** The task fails at this time: a Date, or milliseconds since 1970. By default it has no deadline. */
  dueAt?: Date | number | undefined;
}

export interface TaskFilter {
  state?: TaskState | TaskState[] | undefined;
  asker?: string | undefined;
  receiver?: string | undefined;
  parentId?: string | undefined;
  conversationId?: string | undefined;
  key?: string | undefined;
  updatedSince?: Date | number | undefined;
}

/** "input-required" for TASK_STATE_INPUT_REQUIRED. */
export function wordOf<Word extends string>(constant: string): Word {
  return constant.split('_').slice(2).join('-').toLowerCase() as Word;
}

export function toWireState(state: TaskState): wire.TaskState {
  return enumConstant(state, 'TASK_STATE_');
}

export function dateOf(ms: number): Date | undefined {
  return ms ? new Date(ms) : undefined;
}

export function toMessage(mail: wire.Message): Message {
  return new Message(mail as wire.Mail, 1);
}

export function toUpdate({ kind, state, message, step, atMs, number }: wire.TaskEvent): TaskUpdate {
  return {
    kind: wordOf(kind),
    state: wordOf(state),
    message: message ? toMessage(message) : undefined,
    step: step || undefined,
    at: new Date(atMs),
    cursor: number,
  };
}

export function toTaskStep(step: wire.Step): TaskStep {
  const { name, failures, error } = step;
  return {
    name,
    kind: wordOf(step.kind),
    beganAt: new Date(step.beganAtMs),
    endedAt: dateOf(step.endedAtMs),
    until: dateOf(step.untilMs),
    receiver: step.receiver || undefined,
    childId: step.childId || undefined,
    failures,
    value: fromValue(step.value),
    messages: step.messages.map(toMessage),
    error: error ? { name: error.name, message: error.message } : undefined,
  };
}
