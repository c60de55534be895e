// Waiting for tasks. A task outlives any outage, so these wait for the platform as long as it takes.
import {
  abortingWith,
  attempts,
  isTransient,
  type TaskEvent,
  type TasksClient,
} from '@entente/contracts';
import { closedError, type Session } from '../session/session.js';

/** A task's events after the cursor, up to its last. */
export async function* eventsAfter(
  session: Session,
  client: TasksClient,
  { id, after, signal }: { id: string; after: number; signal?: AbortSignal | undefined },
): AsyncGenerator<TaskEvent> {
  const ended = abortingWith(signal, session.closed);
  const actor = { agent: session.name };
  try {
    for await (const attempt of attempts(ended.signal)) {
      try {
        for await (const { events } of client.watchTask({ actor, id, after }, ended)) {
          attempt.reset();
          after = events.at(-1)!.number;
          yield* events;
        }
        return;
      } catch (error) {
        if (!isTransient(error)) throw error;
      }
    }
    signal?.throwIfAborted();
    throw closedError();
  } finally {
    ended.abort();
  }
}
