// Starting a task, and waiting a while for it.
import { randomUUID } from 'node:crypto';
import {
  abortingWith,
  changesAfter,
  createEnvelope,
  envelopeBytes,
  isTransient,
  messageOf,
  overLimit,
  shown,
  skillParameter,
  StatusError,
  type StatusCode,
  type Task,
  type TaskState,
  type Value,
} from '@entente/contracts';
import { gistOf } from './content.js';
import { promptly, type Call } from './tool.js';

/** Hosts give up after 60 s, and some proxies after 30 s. */
export const DEFAULT_WAIT_S = 20;
export const MAX_WAIT_S = 30;

export function isUnderWay(state: TaskState): boolean {
  return state === 'TASK_STATE_SUBMITTED' || state === 'TASK_STATE_WORKING';
}

/** The platform has not said whether it has the task. */
export class StartInDoubt extends StatusError {
  readonly advice: string;

  constructor(cause: unknown, hasKey: boolean) {
    super('UNAVAILABLE', messageOf(cause), { cause });
    this.advice = hasKey
      ? 'It is safe to repeat the call with the same idempotency_key.'
      : 'The task may have started all the same, so look at list_tasks before you ask again.';
  }
}

interface Request {
  receiver: string;
  skill: string | undefined;
  content: Value | null;
  key: string | undefined;
}

export async function startTask(call: Call, request: Request): Promise<Task> {
  const { tasks, actor } = call.caller;
  const { receiver, skill, content, key = '' } = request;
  const marks = (await call.caller.admit?.(receiver)) ?? [];
  const parameters = skill === undefined ? marks : [skillParameter(skill), ...marks];
  const envelope = createEnvelope({ performative: 'request', receiver, content, parameters });
  const start = {
    ...{ actor, envelope, key, traceparent: call.traceparent },
    ...{ requestId: key ? '' : randomUUID(), dueAtMs: 0, parentId: '', metadata: '' },
  };
  const { task, isRepeat } = await promptly(call.signal, async (options) => {
    const [result] = (await tasks.startTasks({ starts: [start] }, options)).results;
    const { fault } = result!;
    if (fault) throw new StatusError(fault.code as StatusCode, fault.message);
    return result!;
  }).catch((cause: unknown) => {
    throw isTransient(cause) ? new StartInDoubt(cause, key !== '') : cause;
  });
  return isRepeat ? readTask(call, task!.id) : task!;
}

export async function readTask(call: Call, id: string): Promise<Task> {
  const { caller, signal } = call;
  const request = { actor: caller.actor, id };
  const { task } = await promptly(signal, (options) => caller.tasks.getTask(request, options));
  if ((await caller.mayFollow?.(task!.receiver)) === false)
    throw new StatusError('NOT_FOUND', `the agent of the task ${shown(id)} is no longer exposed`);
  return held(call, task!);
}

/** A task comes with the whole of its latest message, however little of that a result shows. */
function held(call: Call, task: Task): Task {
  const envelope = task.status?.message?.envelope;
  try {
    call.hold(envelope ? envelopeBytes(envelope) : 0);
    return task;
  } catch (error) {
    const advice = `The task is kept: call get_task with task_id "${task.id}" when fewer calls are open`;
    throw overLimit(`${messageOf(error)}. ${advice}.`);
  }
}

/**
 * The task once it has ended or needs an answer, or as it is when the time is up. It runs on if the
 * host stops waiting, since that looks the same as a broken connection.
 */
export async function waitFor(call: Call, task: Task, seconds: number): Promise<Task> {
  if (!isUnderWay(task.state) || seconds === 0) return task;
  const { tasks, actor } = call.caller;
  const { id } = task;
  const waiting = abortingWith(call.signal, AbortSignal.timeout(Math.ceil(seconds * 1000)));
  const { signal } = waiting;
  call.progress(`Waiting for the task ${id}`);
  const batches = changesAfter(task.status!.number, signal, async function* (after) {
    for await (const { events } of tasks.watchTask({ actor, id, after }, { signal }))
      yield { events, cursor: events.at(-1)!.number };
  });
  try {
    for await (const { events } of batches) {
      for (const { kind, message } of events)
        if (kind === 'EVENT_KIND_PROGRESS') call.progress(gistOf(message!.envelope!));
      const status = events.at(-1)!;
      task = held(call, { ...task, state: status.state, status });
      if (!isUnderWay(task.state)) break;
    }
  } finally {
    waiting.abort();
  }
  // Only the record says which of its questions are open.
  return task.state === 'TASK_STATE_INPUT_REQUIRED' ? readTask(call, id) : task;
}
