// Where a task is, in words.
import type { JobStep, TaskState, TaskView } from '../../src/task-views.js';
import { counted } from '../format.js';
import type { Tone } from '../parts/basics.js';

/** A job may have thousands of steps open at once. */
export const MAX_WAITS_SHOWN = 20;

export const TONES: Record<TaskState, Tone> = {
  submitted: 'plain',
  working: 'info',
  'input-required': 'warn',
  completed: 'good',
  failed: 'bad',
  rejected: 'bad',
  cancelled: 'plain',
};

export function hasEnded({ state }: Pick<TaskView, 'state'>): boolean {
  return !['submitted', 'working', 'input-required'].includes(state);
}

export function questionsOf(task: TaskView): JobStep[] {
  return hasEnded(task) ? [] : task.openSteps.filter(({ kind }) => kind === 'ask-back');
}

export interface Wait {
  what: string;
  sinceMs: number;
  step?: JobStep;
}

/** Questions first, and then the oldest. A task that has ended may still have some, while its job compensates. */
export function waitsOf(task: TaskView): Wait[] {
  const { job, openSteps, receiver, status } = task;
  const isQuestion = ({ kind }: JobStep): number => +(kind === 'ask-back');
  const waits = openSteps
    .toSorted((a, b) => isQuestion(b) - isQuestion(a))
    .map((step) => ({ what: awaitedBy(step), sinceMs: step.beganAtMs, step }));
  if (job?.shortage) return [{ what: `room: ${job.shortage}`, sinceMs: job.sinceMs }, ...waits];
  if (job?.state === 'ready')
    return [{ what: `a process of ${receiver} to run its job`, sinceMs: job.sinceMs }, ...waits];
  if (waits.length > 0) return waits;
  if (job?.state === 'running') return [{ what: 'its handler', sinceMs: job.sinceMs }];
  if (hasEnded(task)) return [];
  const what = task.state === 'submitted' ? `a word from ${receiver}` : `the reply of ${receiver}`;
  return [{ what, sinceMs: task.state === 'submitted' ? task.createdAtMs : status.atMs }];
}

function awaitedBy({ kind, name, receiver, failures, untilMs }: JobStep): string {
  const whom = receiver || 'subscribers';
  return {
    function: untilMs
      ? `another try, after ${counted(failures, 'failure')}`
      : 'its function to return',
    ask: `the reply of ${whom}`,
    send: `delivery to ${whom}`,
    sleep: 'its sleep to end',
    signal: `the signal “${name}”`,
    'ask-back': 'an answer',
    gather: `the answers of ${whom}`,
  }[kind];
}

/** What a step that has ended did. */
export function deedOf({ kind, receiver, error, failures }: JobStep): string {
  const whom = receiver || 'subscribers';
  return {
    function: failures > (error ? 1 : 0) ? `ran, with ${counted(failures, 'failure')}` : 'ran',
    ask: `asked ${whom}`,
    send: `${error ? 'could not send' : 'sent'} to ${whom}`,
    sleep: 'slept',
    signal: error ? 'got no signal' : 'got its signal',
    'ask-back': 'got no answer',
    gather: `gathered from ${whom}`,
  }[kind];
}
