// A linked agent's task as a series of snapshots, whether they are streamed or polled for.
import { Task, TaskState, type Artifact, type Message, type StreamResponse } from '@a2a-js/sdk';
import { abortingWith, attempts, onAbort } from '@entente/contracts';
import { LinkFailure } from './failures.js';
import { inTurn } from './memory.js';
import type { Connection, Remote } from './remote.js';

/** An agent answers with a task, or with a message that is its whole answer. */
export type Snapshot = Task | Message;

/** A message that is on disk. */
export interface Outgoing {
  bytes: number;
  read(): Promise<Message>;
}

export interface Sent {
  first: Snapshot;
  /** What the same call streams after that. It ends quietly if the stream breaks. */
  rest: AsyncIterable<Snapshot> | Snapshot[];
}

export interface SendTerms {
  /** Ends the waiting and the stream, but not a call whose answer will name the task. */
  ending: AbortSignal;
  halted: AbortSignal;
  /** Throws if the message is no longer to be sent. */
  checkWanted?: () => void;
  /** For an answer: its task, and whether that shows that a try which seemed to fail has got through. */
  answering?: { taskId: string; hasArrived: (task: Task) => boolean };
}

/** A message that is sent again may be acted on again, but reading does no harm. */
const SEND_PATIENCE = 4;
const READ_PATIENCE = 20;
const POLLING = { initialDelayMs: 50, maxDelayMs: 4000 };
const MAX_ID_LENGTH = 1024;
const CONFIGURATION = {
  ...{ acceptedOutputModes: [], taskPushNotificationConfig: undefined },
  ...{ historyLength: 0, returnImmediately: true },
};

export function isMessage(snapshot: Snapshot): snapshot is Message {
  return 'messageId' in snapshot;
}

export function isAtWork(snapshot: Snapshot): boolean {
  const state = isMessage(snapshot) ? undefined : snapshot.status?.state;
  return state === TaskState.TASK_STATE_SUBMITTED || state === TaskState.TASK_STATE_WORKING;
}

export function sendMessage(remote: Remote, message: Outgoing, terms: SendTerms): Promise<Sent> {
  const { ending, answering, checkWanted } = terms;
  const send = async (connection: Connection, isRepeat: boolean): Promise<Sent> => {
    const known = isRepeat && answering && (await read(connection, answering.taskId, ending));
    if (known && answering.hasArrived(known)) return { first: known, rest: [] };
    return inTurn(message.bytes, ending, async () =>
      sendOnce(connection, await message.read(), terms),
    );
  };
  return remote.call(ending, SEND_PATIENCE, send, checkWanted);
}

async function sendOnce(
  { client, card }: Connection,
  message: Message,
  { ending, halted, answering }: SendTerms,
): Promise<Sent> {
  const request = { tenant: '', message, configuration: CONFIGURATION, metadata: undefined };
  if (!card.capabilities?.streaming)
    return { first: checked(await client.sendMessage(request, { signal: halted })), rest: [] };
  const cut = abortingWith(halted);
  const events = client.sendMessageStream(request, { signal: cut.signal });
  try {
    const next = await events.next();
    if (next.done) throw new LinkFailure('doubtful', 'it ended its stream with no answer');
    const first = checked(applied(Task.fromJSON({}), next.value));
    onAbort(ending, () => cut.abort());
    // Only a task's first stream is sure to carry all of its artifacts.
    return { first, rest: isMessage(first) ? [] : streamed({ ...first }, events, !answering) };
  } catch (error) {
    cut.abort();
    throw error;
  }
}

/** Never ends by itself. */
export async function* followTask(
  remote: Remote,
  id: string,
  signal: AbortSignal,
): AsyncGenerator<Snapshot> {
  for await (const attempt of attempts(signal, POLLING)) {
    const [task, { client, card }] = await remote.call(
      signal,
      READ_PATIENCE,
      async (connection) => [await read(connection, id, signal), connection] as const,
    );
    yield task;
    if (!card.capabilities?.streaming || !isAtWork(task)) continue;
    const hasEnded = yield* streamed(
      task,
      client.resubscribeTask({ tenant: '', id }, { signal }),
      false,
    );
    if (hasEnded) attempt.reset();
  }
  signal.throwIfAborted();
}

/** One that has ended meanwhile, or cannot be cancelled, is left as it is. */
export async function cancelTask(remote: Remote, id: string, signal: AbortSignal): Promise<void> {
  const request = { tenant: '', id, metadata: undefined };
  await remote
    .call(signal, SEND_PATIENCE, ({ client }) => client.cancelTask(request, { signal }))
    .catch(() => signal.throwIfAborted());
}

async function read({ client }: Connection, id: string, signal: AbortSignal): Promise<Task> {
  const task = checked(await client.getTask({ tenant: '', id, historyLength: 0 }, { signal }));
  if (task.id !== id) throw new LinkFailure('error', 'it answers with another task');
  return task;
}

/**
 * Says whether it saw the task complete. That snapshot is left out unless it is whole, and the
 * task must then be read.
 *
 * @param isWhole The events bring all of the task's artifacts.
 */
async function* streamed(
  task: Task,
  events: AsyncIterable<StreamResponse>,
  isWhole: boolean,
): AsyncGenerator<Snapshot, boolean> {
  try {
    for await (const event of events) {
      if (event.payload?.$case === 'artifactUpdate') {
        const { artifact, append } = event.payload.value;
        if (artifact && isWhole) addArtifact(task.artifacts, artifact, append);
        continue;
      }
      const snapshot = checked(applied(task, event));
      if (!isMessage(snapshot)) {
        if (snapshot.id !== task.id) break;
        if (!isWhole && snapshot.status!.state === TaskState.TASK_STATE_COMPLETED) return true;
        // A snapshot in the middle of a stream may leave its artifacts out.
        task = {
          ...snapshot,
          artifacts: (snapshot.artifacts.length > 0 ? snapshot : task).artifacts,
        };
      }
      yield isMessage(snapshot) ? snapshot : { ...task };
    }
  } catch {
    // Reading the task will show whether anything is wrong with more than the stream.
  }
  return false;
}

function addArtifact(artifacts: Artifact[], artifact: Artifact, isAppended: boolean): void {
  const at = artifacts.findLastIndex(({ artifactId }) => artifactId === artifact.artifactId);
  if (at < 0) artifacts.push(artifact);
  else if (!isAppended) artifacts[at] = artifact;
  else for (const part of artifact.parts) artifacts[at]!.parts.push(part);
}

function applied(task: Task, { payload }: StreamResponse): Snapshot {
  if (payload?.$case === 'task' || payload?.$case === 'message') return payload.value;
  if (!payload) return task;
  const { taskId: id, contextId } = payload.value;
  if (payload.$case === 'statusUpdate')
    return { ...task, id, contextId, status: payload.value.status };
  const status = { state: TaskState.TASK_STATE_WORKING, message: undefined, timestamp: undefined };
  const { artifact } = payload.value;
  return { ...task, id, contextId, status, artifacts: artifact ? [artifact] : [] };
}

/** The client fills in whatever an answer lacks, so it takes almost any JSON for a task. */
function checked<T extends Snapshot>(snapshot: T): T {
  const refuse = (why: string): LinkFailure =>
    new LinkFailure('error', `its answer is not A2A: ${why}`);
  const id = isMessage(snapshot) ? snapshot.messageId : snapshot.id;
  if ([id, snapshot.contextId].some((one) => typeof one !== 'string' || one.length > MAX_ID_LENGTH))
    throw refuse(`an id is no text of at most ${MAX_ID_LENGTH} characters`);
  if (isMessage(snapshot)) {
    if (snapshot.parts.length === 0) throw refuse('its message has no parts');
  } else if (!id || !((snapshot.status?.state ?? 0) > 0))
    throw refuse('its task has no id, or no known state');
  return snapshot;
}
