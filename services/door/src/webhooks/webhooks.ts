// Keeps a space's webhooks, and sees that each is posted what is new. All that matters is on disk,
// and a lease keeps two replicas from posting for one webhook at once.
import { randomUUID } from 'node:crypto';
import {
  attempts,
  messageOf,
  onAbort,
  overLimit,
  Wakeup,
  type TasksClient,
} from '@entente/contracts';
import { onAdvance, withStoreErrors, type Clock, type Logger, type Store } from '@entente/runtime';
import type { Database } from '@entente/store';
import {
  countWebhooks,
  leaseWebhooks,
  markWebhooks,
  readOutlook,
  readWebhooks,
  removeWebhook,
  trimWebhooks,
  withWebhooks,
  writeWebhook,
  type Leased,
  type WebhookRecord,
} from '../sql/webhooks.js';

const MAX_PER_TASK = 10;
/** That have not ended. A caller is refused once it has as many as are still free. */
const MAX_PER_SPACE = 20_000;
/** One that has ended can still be read, for a while. */
const ENDED_KEPT = { count: 1000, ms: 3_600_000 };
/** Longer than one post may take. After a crash, the next post waits this long at most. */
export const LEASE_MS = 15_000;
const MAX_POSTING_IN_SPACE = 64;
const MAX_POSTING_IN_PROCESS = 256;
/** Another replica may have died with work in hand, and another space may have made room. */
const LOOK_MS = 2000;

let postingInProcess = 0;

export interface WebhookDeps {
  database: Database;
  tasks: TasksClient;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
  /** Posts what is new to one webhook, and ends its lease. */
  post: (leased: Leased) => Promise<void>;
}

export class Webhooks {
  readonly #wakeup = new Wakeup();
  readonly #posting = new Set<Promise<void>>();
  #watch: AbortController | undefined;
  /** Changes to tasks are being heard. */
  #isWatching = false;

  readonly #store: Store;

  constructor(private readonly deps: WebhookDeps) {
    this.#store = withStoreErrors(deps.database);
  }

  of(taskId: string): Promise<WebhookRecord[]> {
    return readWebhooks(this.#store, taskId);
  }

  /** @param after The number of the last event that a new one is not to be sent. */
  async set(record: WebhookRecord, after: number): Promise<void> {
    const nowMs = this.deps.clock.now();
    await this.#store.transaction(async (transaction) => {
      const known = await readWebhooks(transaction, record.taskId);
      if (!known.some(({ id }) => id === record.id)) {
        if (known.length >= MAX_PER_TASK)
          throw overLimit(`a task may have ${MAX_PER_TASK} webhooks`);
        const { total, own } = await countWebhooks(transaction, record.origin.agent);
        if (own >= MAX_PER_SPACE - total)
          throw overLimit(
            `this caller has ${own} webhooks, which is its share of ${MAX_PER_SPACE}`,
          );
        await trimWebhooks(transaction, nowMs - ENDED_KEPT.ms, ENDED_KEPT.count);
      }
      await writeWebhook(transaction, record, after, nowMs);
    });
    this.#wakeup.notify();
  }

  delete(taskId: string, id: string): Promise<void> {
    return this.#store.transaction((transaction) => removeWebhook(transaction, taskId, id));
  }

  /** A webhook that waits for its task lets the space sleep, since whatever moves a task wakes it. */
  async nextDueMs(): Promise<number> {
    const { dueMs, hasAny } = await readOutlook(this.#store);
    return hasAny && !this.#isWatching ? 0 : dueMs;
  }

  /** Until the door stops. */
  async run(): Promise<void> {
    const { stopping, clock, log } = this.deps;
    onAbort(stopping, this.#wakeup.notify);
    onAbort(
      stopping,
      onAdvance(clock, () => Promise.resolve(this.#wakeup.notify())),
    );
    for await (const attempt of attempts(stopping)) {
      try {
        for (; !stopping.aborted; attempt.reset()) await this.#turn();
      } catch (error) {
        log.debug({ cause: messageOf(error) }, 'could not look at the webhooks');
      }
    }
    this.#watch?.abort();
    await Promise.all(this.#posting);
  }

  async #turn(): Promise<void> {
    const { clock, database } = this.deps;
    const { dueMs, hasAny } = await readOutlook(this.#store);
    if (hasAny && !this.#watch) void this.#watchTasks((this.#watch = new AbortController()).signal);
    if (!hasAny) this.#watch = void this.#watch?.abort();
    const nowMs = clock.now();
    const limit = Math.min(
      MAX_POSTING_IN_SPACE - this.#posting.size,
      MAX_POSTING_IN_PROCESS - postingInProcess,
    );
    if (dueMs <= nowMs && limit > 0) {
      const terms = { lease: randomUUID(), nowMs, untilMs: nowMs + LEASE_MS, limit };
      for (const leased of await this.#store.transaction((one) => leaseWebhooks(one, terms)))
        this.#post(leased);
      return;
    }
    const isAlone = database.kind === 'sqlite' && !hasAny;
    const waitMs = dueMs > nowMs ? Math.min(dueMs - nowMs, LOOK_MS) : LOOK_MS;
    const cancel = isAlone ? undefined : clock.after(waitMs, this.#wakeup.notify);
    await this.#wakeup.wait();
    cancel?.();
  }

  #post(leased: Leased): void {
    const { post, log } = this.deps;
    postingInProcess++;
    const posting = post(leased)
      // Its lease runs out, and it is tried again.
      .catch((error: unknown) =>
        log.debug({ cause: messageOf(error) }, 'could not serve a webhook'),
      )
      .finally(() => {
        postingInProcess--;
        this.#posting.delete(posting);
        this.#wakeup.notify();
      });
    this.#posting.add(posting);
  }

  /** It keeps no cursor: whenever it begins, all webhooks look at their tasks. */
  async #watchTasks(signal: AbortSignal): Promise<void> {
    const { tasks, clock, log } = this.deps;
    for await (const attempt of attempts(signal)) {
      let isFirst = true;
      try {
        for await (const { changes } of tasks.watchChanges({}, { signal })) {
          const changed = changes.map(({ id }) => id);
          const ids = isFirst
            ? undefined
            : changed.length > 0
              ? await withWebhooks(this.#store, changed)
              : [];
          if (ids?.length === 0) continue;
          await this.#store.transaction((one) => markWebhooks(one, clock.now(), ids));
          [isFirst, this.#isWatching] = [false, true];
          attempt.reset();
          this.#wakeup.notify();
        }
      } catch (error) {
        log.debug({ cause: messageOf(error) }, 'could not watch the tasks that have webhooks');
      }
      this.#isWatching = false;
    }
  }
}
