import { setMaxListeners } from 'node:events';
import { StatusError } from '@entente/contracts';
import { openDatabase, type Database, type DatabaseOptions, type Migration } from '@entente/store';
import { onlyWhile } from '../handlers.js';
import type { Service, ServiceContext } from '../service.js';
import { Background } from './background.js';
import { migrateWhenReachable } from './database.js';

export interface LifecycleSteps {
  migrations: readonly Migration[];
  /** Runs once the tables are there. Calls are served when it resolves. */
  begin?(): Promise<void>;
  /** Whether a replica that is serving is also ready. By default, it is. */
  isHealthy?(): boolean;
  nextDueMs?: Service['nextDueMs'];
  /** The first step of a stop: calls are refused, but `stopping` has yet to abort. */
  drain?(): Promise<unknown>;
  /** The last step before the database closes. It runs even if `begin` never did. */
  close?(): Promise<unknown>;
}

/** One replica of a service, from opening its database to closing it. */
export class Lifecycle {
  readonly stopping: AbortSignal;
  readonly background: Background;
  readonly #stopper = new AbortController();
  #hasBegun = false;
  #isStopping = false;

  /** @param name The service, as errors call it. */
  static async open(
    context: ServiceContext,
    name: string,
    schema: string,
    options?: DatabaseOptions,
  ): Promise<Lifecycle> {
    return new Lifecycle(context, name, await openDatabase(context.store, schema, options));
  }

  private constructor(
    private readonly context: ServiceContext,
    private readonly name: string,
    readonly database: Database,
  ) {
    this.stopping = this.#stopper.signal;
    // Every open stream listens.
    setMaxListeners(0, this.stopping);
    this.background = new Background(context, this.stopping);
  }

  readonly stoppingError = (): StatusError =>
    new StatusError('UNAVAILABLE', `this ${this.name} replica is stopping; try again`);

  /** The handlers, refusing calls while the replica is starting or stopping. */
  guard<Handlers extends object>(handlers: Handlers): Handlers {
    return onlyWhile(this.name, () => this.#isServing(), handlers);
  }

  start(steps: LifecycleSteps): Service {
    const started = this.#begin(steps);
    return {
      started,
      isReady: () => this.#isServing() && (steps.isHealthy?.() ?? true),
      nextDueMs: steps.nextDueMs,
      stop: async () => {
        this.#isStopping = true;
        if (steps.drain) await steps.drain();
        this.#stopper.abort();
        await started.catch(() => {});
        await this.background.finished();
        await steps.close?.();
        await this.database.close();
      },
    };
  }

  async #begin(steps: LifecycleSteps): Promise<void> {
    await migrateWhenReachable(this.database, steps.migrations, this.context.log, this.stopping);
    await steps.begin?.();
    this.stopping.throwIfAborted();
    this.#hasBegun = true;
  }

  #isServing(): boolean {
    return this.#hasBegun && !this.#isStopping;
  }
}
