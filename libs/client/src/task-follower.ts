import {
  attempts,
  isTransient,
  onAbort,
  Wakeup,
  type Follow,
  type Followed,
  type FollowTasksRequest,
  type TaskEvent,
  type TasksClient,
} from '@entente/contracts';
import { errorOf } from './batcher.js';

const FOLLOWS_PER_REQUEST = 1000;

interface Waiting {
  follow: Follow;
  finish: (error: unknown, events?: TaskEvent[]) => void;
}

/** Waits for news of any number of tasks, on one stream, through any outage. */
export class TaskFollower {
  readonly #waiting = new Map<number, Waiting>();
  #unsent: FollowTasksRequest = { follows: [], drops: [] };
  #wakeup = new Wakeup();
  #lastTag = 0;
  #isFollowing = false;

  /** @param closedError What the waits fail with, once `closed` aborts. */
  constructor(
    private readonly client: TasksClient,
    private readonly closed: AbortSignal,
    private readonly closedError: () => Error,
  ) {}

  /** A task's next events, or none if it ended before. No more is read until it is asked for. */
  next(terms: Omit<Follow, 'tag'>, signal: AbortSignal | undefined): Promise<TaskEvent[]> {
    return new Promise((resolve, reject: (reason: Error) => void) => {
      signal?.throwIfAborted();
      const tag = ++this.#lastTag;
      // V8 gives an object a shape of its own if it begins with a spread and then grows.
      const follow = { tag, ...terms };
      const finish: Waiting['finish'] = (error, events) => {
        this.#waiting.delete(tag);
        forget();
        if (events) resolve(events);
        else reject(error as Error);
      };
      const forget = onAbort(signal, () => {
        this.#drop(tag);
        finish(signal!.reason);
      });
      this.#waiting.set(tag, { follow, finish });
      this.#unsent.follows.push(follow);
      this.#wakeup.notify();
      if (!this.#isFollowing) void this.#follow();
    });
  }

  #drop(tag: number): void {
    this.#unsent.drops.push(tag);
    this.#wakeup.notify();
  }

  #hear({ tag, events, isLast, fault }: Followed): void {
    const waiting = this.#waiting.get(tag);
    if (waiting && !isLast) this.#drop(tag);
    if (fault) waiting?.finish(errorOf(fault));
    else waiting?.finish(undefined, events);
  }

  async #follow(): Promise<void> {
    const signal = this.closed;
    let failure: unknown = this.closedError();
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
          for (const one of followed) this.#hear(one);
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
