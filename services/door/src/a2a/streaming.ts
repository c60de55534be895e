// Streams of a task's events. One holds a cursor, and asks for more only once its socket has taken
// what came before. Whichever binding writes it, each event is written before the next is asked for.
import { once } from 'node:events';
import type { SendMessageRequest, StreamResponse, Task } from '@a2a-js/sdk';
import { UnsupportedOperationError } from '@a2a-js/sdk/errors';
import type { TaskEvent } from '@entente/contracts';
import { every } from '@entente/runtime';
import { whenClosed } from '../http/front.js';
import { findExposed, type Call } from './call.js';
import { checkHistoryLength, describe, findTask } from './reading.js';
import { snapshotOf, submit } from './sending.js';
import { bytesOf, idsOf, isEnd, isPause, toUpdates, type TaskIds } from './views.js';

/** Proxies close a connection that is silent for a minute, and some for less. */
const KEEP_ALIVE_MS = 15_000;
/** A caller that takes nothing for so many of those is cut off, and can subscribe again. */
const MAX_STALLED_ROUNDS = 4;
/** Past this, the rest of what was read is dropped, and read again when there is room. */
const MAX_UNSENT_BYTES = 64 * 1024;

/** Where a stream is in its task's events. */
export interface Cursor {
  ids: TaskIds;
  after: number;
  isOver: boolean;
  isLast: (event: TaskEvent) => boolean;
}

export type Opening = [snapshot: Task, cursor: Cursor];

/** It ends when the task does, or asks a question. */
export async function openForMessage(call: Call, request: SendMessageRequest): Promise<Opening> {
  const sent = await submit(call, request);
  // The request lives as long as the stream.
  request.message = undefined;
  // The snapshot and the cursor must be of one moment.
  const task = sent.first ? sent.task : await findTask(call, sent.task.id);
  const snapshot = await (sent.first
    ? snapshotOf(call, sent)
    : describe(call, task, sent.historyLength));
  const status = task.status!;
  return [
    snapshot,
    { ids: idsOf(task), after: status.number, isOver: isPause(status), isLast: isPause },
  ];
}

/** It ends when the task does. */
export async function openSubscription(call: Call, id: string): Promise<Opening> {
  const task = await findTask(call, id);
  if (isEnd(task.status!))
    throw new UnsupportedOperationError(`the task ${id} has ended; get it instead`);
  const snapshot = await describe(call, task, checkHistoryLength(undefined));
  return [snapshot, { ids: idsOf(task), after: task.status!.number, isOver: false, isLast: isEnd }];
}

/** Once it has begun it does not throw, but breaks the connection: an orderly end would look final. */
export async function* stream(
  call: Call,
  open: () => Promise<Opening>,
): AsyncGenerator<StreamResponse, void, undefined> {
  const { response, closing } = call;
  const cursor = yield* begin(open);
  const noteProgress = keepAlive(call);
  try {
    while (!cursor.isOver) {
      if (response.writableNeedDrain) await once(response, 'drain', { signal: closing });
      noteProgress();
      yield* nextUpdates(call, cursor);
    }
  } catch {
    response.destroy();
  }
}

// These two are apart so that a stream which waits holds no message of theirs.

async function* begin(open: () => Promise<Opening>): AsyncGenerator<StreamResponse, Cursor> {
  const [snapshot, cursor] = await open();
  const first: StreamResponse = { payload: { $case: 'task', value: snapshot } };
  yield first;
  // The binding holds on to its last event, and the stream may be silent for days.
  first.payload = undefined;
  return cursor;
}

async function* nextUpdates(call: Call, cursor: Cursor): AsyncGenerator<StreamResponse> {
  const { door, actor, response, closing } = call;
  const { ids, after } = cursor;
  const events = await door.follower.next(
    { actor, id: ids.taskId, after, endOnly: false },
    closing,
  );
  await findExposed(door, call.exposed.name);
  cursor.isOver = events.length === 0;
  for (const event of events) {
    call.holdAnswer(bytesOf(event));
    yield* toUpdates(ids, event);
    cursor.after = event.number;
    cursor.isOver = cursor.isLast(event);
    if (cursor.isOver || response.writableLength > MAX_UNSENT_BYTES) return;
  }
}

/** Gives what to call when the caller has taken all that it was sent. */
function keepAlive({ door, response }: Call): () => void {
  let stalledRounds = 0;
  const round = (): void => {
    if (response.writableLength > 0) {
      if (++stalledRounds >= MAX_STALLED_ROUNDS) response.destroy();
    } else if (!response.writableEnded) response.write(': keep-alive\n\n');
  };
  whenClosed(response, every(door.clock, KEEP_ALIVE_MS, round));
  return () => void (stalledRounds = 0);
}
