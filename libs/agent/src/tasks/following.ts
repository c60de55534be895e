// Waiting for tasks. A task outlives any outage, so these wait for the platform as long as it takes.
import {
  attempts,
  isTransient,
  onAbort,
  Wakeup,
  type Follow,
  type FollowTasksRequest,
  type TaskEvent,
  type TasksClient,
} from '@entente/contracts';
import { closedError, type Session } from '../session/session.js';
import { errorOf } from './batcher.js';

const FOLLOWS_PER_REQUEST = 1000;

/** A task's events after the cursor, up to its last. */
export async function* eventsAfter(
  session: Session,
  client: TasksClient,
  { id, after, signal }: { id: string; after: number; signal?: AbortSignal | undefined },
): AsyncGenerator<TaskEvent> {
  const ended = new AbortController();
  const end = (): void => ended.abort();
  const cleanUps = [onAbort(signal, end), onAbort(session.closed, end)];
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
    for (const cleanUp of cleanUps) cleanUp();
  }
}

interface Waiting {
  follow: Follow;
  finish: (error: unknown, end?: TaskEvent) => void;
}

/** Waits for the ends of any number of tasks, on one stream. */
export class Endings {
  readonly #waiting = new Map<number, Waiting>();
  #unsent: FollowTasksRequest = { follows: [], drops: [] };
  #wakeup = new Wakeup();
  #lastTag = 0;
  #isFollowing = false;

  constructor(
    private readonly session: Session,
    private readonly client: TasksClient,
  ) {}

  endOf(id: string, signal: AbortSignal | undefined): Promise<TaskEvent> {
    return new Promise((resolve, reject: (reason: Error) => void) => {
      signal?.throwIfAborted();
      const tag = ++this.#lastTag;
      const follow = { tag, actor: { agent: this.session.name }, id, after: 0, endOnly: true };
      const finish: Waiting['finish'] = (error, end) => {
        this.#waiting.delete(tag);
        forget();
        if (end) resolve(end);
        else reject(error as Error);
      };
      const forget = onAbort(signal, () => {
        this.#unsent.drops.push(tag);
        this.#wakeup.notify();
        finish(signal!.reason);
      });
      this.#waiting.set(tag, { follow, finish });
      this.#unsent.follows.push(follow);
      this.#wakeup.notify();
      if (!this.#isFollowing) void this.#follow();
    });
  }

  async #follow(): Promise<void> {
    const { closed: signal } = this.session;
    let failure: unknown = closedError();
    this.#isFollowing = true;
    for await (const attempt of attempts(signal)) {
      if (this.#waiting.size === 0) break;
      const wakeup = (this.#wakeup = new Wakeup());
      this.#unsent = {
        follows: [...this.#waiting.values()].map(({ follow }) => follow),
        drops: [],
      };
      try {
        for await (const { followed } of this.client.followTasks(this.#requests(wakeup), {
          signal,
        })) {
          attempt.reset();
          for (const { tag, events, fault } of followed)
            this.#waiting.get(tag)?.finish(fault && errorOf(fault), events[0]);
        }
      } catch (error) {
        if (isTransient(error)) continue;
        failure = error;
        break;
      } finally {
        this.#wakeup = new Wakeup();
        wakeup.notify();
      }
    }
    this.#isFollowing = false;
    // One that was added while the loop was ending has not failed.
    if (this.#waiting.size > 0 && !signal.aborted && isTransient(failure)) return this.#follow();
    for (const { finish } of this.#waiting.values()) finish(failure);
  }

  async *#requests(wakeup: Wakeup): AsyncGenerator<FollowTasksRequest> {
    while (wakeup === this.#wakeup) {
      const { follows, drops } = this.#unsent;
      if (follows.length + drops.length === 0)
        await wakeup.wait().then(() => new Promise(setImmediate));
      else
        yield {
          follows: follows
            .splice(0, FOLLOWS_PER_REQUEST)
            .filter(({ tag }) => this.#waiting.has(tag)),
          drops: drops.splice(0, FOLLOWS_PER_REQUEST),
        };
    }
  }
}
