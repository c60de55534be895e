// A task and its events, as A2A shows them.
import {
  Role,
  TaskState,
  type Artifact,
  type Message,
  type StreamResponse,
  type Task,
  type TaskStatus,
} from '@a2a-js/sdk';
import {
  envelopeBytes,
  partsOf,
  type Task as TaskRecord,
  type TaskEvent,
  type TaskState as OwnState,
} from '@entente/contracts';
import { isBare, messageIdOf, toMessage, toParts } from '../parts.js';

export interface TaskIds {
  taskId: string;
  contextId: string;
}

export const STATES: Record<OwnState, TaskState> = {
  TASK_STATE_UNSPECIFIED: TaskState.TASK_STATE_UNSPECIFIED,
  TASK_STATE_SUBMITTED: TaskState.TASK_STATE_SUBMITTED,
  TASK_STATE_WORKING: TaskState.TASK_STATE_WORKING,
  TASK_STATE_INPUT_REQUIRED: TaskState.TASK_STATE_INPUT_REQUIRED,
  TASK_STATE_COMPLETED: TaskState.TASK_STATE_COMPLETED,
  TASK_STATE_FAILED: TaskState.TASK_STATE_FAILED,
  TASK_STATE_REJECTED: TaskState.TASK_STATE_REJECTED,
  TASK_STATE_CANCELLED: TaskState.TASK_STATE_CANCELED,
};

export const isEnd = ({ kind }: TaskEvent): boolean => kind === 'EVENT_KIND_ENDED';

/** The task has ended, or can go no further without its caller. */
export const isPause = (event: TaskEvent): boolean =>
  isEnd(event) || event.state === 'TASK_STATE_INPUT_REQUIRED';

export const isCallers = ({ kind }: TaskEvent): boolean =>
  kind === 'EVENT_KIND_SUBMITTED' || kind === 'EVENT_KIND_ANSWER';

export function bytesOf({ message }: TaskEvent): number {
  return message ? envelopeBytes(message.envelope!) : 0;
}

/** What the task keeps, so that its caller is given back the `contextId` as it wrote it. */
export function metadataFor(contextId: string): string {
  return `a2a ${contextId}`;
}

/** A task that the caller started by MCP has no context but its own. */
export function idsOf({ id, metadata }: TaskRecord): TaskIds {
  return { taskId: id, contextId: /^a2a (.*)/s.exec(metadata)?.[1] ?? `task-${id}` };
}

/** The latest event, whose message is the question that an answer would go to, if one is open. */
export function statusEventOf(task: TaskRecord): TaskEvent {
  const event = { ...task.status!, atMs: task.updatedAtMs };
  if (task.state !== 'TASK_STATE_INPUT_REQUIRED') return event;
  const open = task.openSteps.find(({ name }) => name === task.question);
  return { ...event, kind: 'EVENT_KIND_QUESTION', message: open?.messages[0] ?? null };
}

export function toTask(ids: TaskIds, latest: TaskEvent, history: TaskEvent[]): Task {
  return {
    id: ids.taskId,
    contextId: ids.contextId,
    status: toStatus(ids, latest),
    artifacts: hasResult(latest) ? [toArtifact(ids, latest)] : [],
    history: history.map((event) => messageIn(ids, event)),
    metadata: undefined,
  };
}

/** What a stream or a webhook is sent for one event. */
export function toUpdates(ids: TaskIds, event: TaskEvent): StreamResponse[] {
  const about = { metadata: undefined, ...ids };
  const status = { status: toStatus(ids, event), ...about };
  const updates: StreamResponse[] = [{ payload: { $case: 'statusUpdate', value: status } }];
  if (!hasResult(event)) return updates;
  const value = { artifact: toArtifact(ids, event), append: false, lastChunk: true, ...about };
  return [{ payload: { $case: 'artifactUpdate', value } }, ...updates];
}

/** The reply, if the agent wants it to stand alone. */
export function bareReplyIn(ids: TaskIds, event: TaskEvent): Message | undefined {
  const isBareReply = event.state === 'TASK_STATE_COMPLETED' && isBare(event.message!.envelope!);
  return isBareReply ? { ...messageIn(ids, event), taskId: '' } : undefined;
}

function hasResult({ state, message }: TaskEvent): boolean {
  if (state !== 'TASK_STATE_COMPLETED' || !message) return false;
  const envelope = message.envelope!;
  return !isBare(envelope) && (Boolean(envelope.content) || partsOf(envelope).length > 0);
}

function toArtifact({ taskId }: TaskIds, { message }: TaskEvent): Artifact {
  const parts = toParts(message!.envelope!);
  return {
    artifactId: `${taskId}-result`,
    name: 'result',
    description: '',
    parts,
    metadata: undefined,
    extensions: [],
  };
}

function toStatus(ids: TaskIds, event: TaskEvent): TaskStatus {
  const isResult =
    event.state === 'TASK_STATE_COMPLETED' && !(event.message && isBare(event.message.envelope!));
  const isSaid = event.message && !isCallers(event) && !isResult;
  return {
    state: STATES[event.state],
    message: isSaid ? messageIn(ids, event) : undefined,
    timestamp: new Date(event.atMs).toISOString(),
  };
}

function messageIn(ids: TaskIds, event: TaskEvent): Message {
  const { id, envelope } = event.message!;
  const role = isCallers(event) ? Role.ROLE_USER : Role.ROLE_AGENT;
  return toMessage(envelope!, { role, messageId: messageIdOf(envelope!) ?? id, ...ids });
}
