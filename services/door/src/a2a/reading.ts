// Reading and cancelling a caller's tasks. The tasks service shows a caller only its own, and here
// they are narrowed to those of the agent that was called.
import { TaskState, type ListTasksRequest, type ListTasksResponse, type Task } from '@a2a-js/sdk';
import { TaskNotCancelableError, TaskNotFoundError } from '@a2a-js/sdk/errors';
import {
  hasCode,
  invalid,
  nameKey,
  pages,
  shown,
  undefinedOn,
  type GetTaskHistoryResponse,
  type Task as TaskRecord,
  type TaskEvent,
  type TaskState as OwnState,
} from '@entente/contracts';
import { conversationOf } from '../parts.js';
import type { Call } from './call.js';
import { bytesOf, idsOf, isCallers, isEnd, STATES, statusEventOf, toTask } from './views.js';

const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 100;
const MAX_HISTORY = 100;
/** Older messages are left out of a history that is larger. */
const HISTORY_BYTES = 2 ** 20;

export function noSuchTask(id: string): TaskNotFoundError {
  return new TaskNotFoundError(`there is no task ${shown(id)}, or it has expired`);
}

/** For `catch`, around a call about one task. */
export function ifTaskIsGone(id: string): (error: unknown) => never {
  return (error) => {
    throw hasCode(error, 'NOT_FOUND') ? noSuchTask(id) : error;
  };
}

export async function findTask({ door, actor, exposed }: Call, id: string): Promise<TaskRecord> {
  if (!id) throw invalid("the task's id is missing");
  const found = await door.tasks.getTask({ actor, id }).catch(undefinedOn('NOT_FOUND'));
  if (found && nameKey(found.task!.receiver) === nameKey(exposed.name)) return found.task!;
  throw noSuchTask(id);
}

export function checkHistoryLength(length: number | undefined): number {
  if (length === undefined) return MAX_HISTORY;
  if (!Number.isInteger(length) || length < 0)
    throw invalid('historyLength must be a whole number, and not negative');
  return Math.min(length, MAX_HISTORY);
}

/** With as much of its history as is asked for. */
export async function describe(call: Call, task: TaskRecord, historyLength: number): Promise<Task> {
  const latest = statusEventOf(task);
  call.holdAnswer(bytesOf(latest));
  const history = await readHistory(call, task, historyLength, HISTORY_BYTES);
  call.holdAnswer(bytesIn([latest, ...history]));
  return toTask(idsOf(task), latest, history);
}

/** The latest of these events that are turns of the conversation. Progress is none. */
export function historyIn(
  events: TaskEvent[],
  length: number,
  maxBytes = HISTORY_BYTES,
): TaskEvent[] {
  const turns = events.filter(
    (event) => event.message && (isCallers(event) || event.kind === 'EVENT_KIND_QUESTION'),
  );
  let bytes = 0;
  const tooOld = turns.findLastIndex(
    (turn, at) => at < turns.length - length || (bytes += bytesOf(turn)) > maxBytes,
  );
  return turns.slice(tooOld + 1);
}

export function bytesIn(events: TaskEvent[]): number {
  return events.reduce((sum, event) => sum + bytesOf(event), 0);
}

async function readHistory(
  { door, actor }: Call,
  { id, status }: TaskRecord,
  length: number,
  maxBytes: number,
): Promise<TaskEvent[]> {
  let history: TaskEvent[] = [];
  if (length === 0) return history;
  const read = (pageToken: string): Promise<GetTaskHistoryResponse> =>
    door.tasks.getTaskHistory({ actor, id, pageToken }).catch(ifTaskIsGone(id));
  for await (const { events } of pages(read)) {
    const known = events.filter(({ number }) => number <= status!.number);
    history = historyIn([...history, ...known], length, maxBytes);
  }
  return history;
}

export async function cancelTask(call: Call, id: string): Promise<Task> {
  let task = await findTask(call, id);
  if (!isEnd(task.status!))
    task = (await call.door.tasks.cancelTask({ actor: call.actor, id }).catch(ifTaskIsGone(id)))
      .task!;
  if (task.state !== 'TASK_STATE_CANCELLED')
    throw new TaskNotCancelableError(`the task ${id} has ended already`);
  return describe(call, task, MAX_HISTORY);
}

export async function listTasks(call: Call, request: ListTasksRequest): Promise<ListTasksResponse> {
  const { door, actor, origin, exposed } = call;
  const { pageSize = DEFAULT_PAGE_SIZE, pageToken, contextId, status } = request;
  if (!Number.isInteger(pageSize) || pageSize < 1 || pageSize > MAX_PAGE_SIZE)
    throw invalid(`pageSize must be from 1 to ${MAX_PAGE_SIZE}`);
  const historyLength = checkHistoryLength(request.historyLength ?? 0);
  const updatedSinceMs = request.statusTimestampAfter
    ? Date.parse(request.statusTimestampAfter)
    : 0;
  if (Number.isNaN(updatedSinceMs))
    throw invalid('statusTimestampAfter must be a time such as 2030-01-31T12:00:00Z');
  if (status === TaskState.UNRECOGNIZED) throw invalid('status is not a state of a task');
  // No task here ever is in this state.
  if (status === TaskState.TASK_STATE_AUTH_REQUIRED)
    return { tasks: [], nextPageToken: '', pageSize, totalSize: 0 };
  const listed = await door.tasks.listTasks({
    ...{ actor, pageSize, pageToken, receiver: exposed.name, withMessages: true, withTotal: true },
    updatedSinceMs: Math.max(0, updatedSinceMs),
    conversationId:
      contextId && conversationOf({ caller: origin.agent, agent: exposed.name }, contextId),
    states: status
      ? (Object.keys(STATES) as OwnState[]).filter((own) => STATES[own] === status)
      : [],
  });
  const tasks: Task[] = [];
  let bytes = bytesIn(listed.tasks.map(statusEventOf));
  for (const task of listed.tasks) {
    call.holdAnswer(bytes);
    const history = await readHistory(
      call,
      task,
      historyLength,
      HISTORY_BYTES / listed.tasks.length,
    );
    bytes += bytesIn(history);
    const view = toTask(idsOf(task), statusEventOf(task), history);
    tasks.push(request.includeArtifacts ? view : { ...view, artifacts: [] });
  }
  return { tasks, nextPageToken: listed.nextPageToken, pageSize, totalSize: listed.total };
}
