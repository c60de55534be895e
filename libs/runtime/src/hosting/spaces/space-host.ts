// The spaces of one process. Each space has its own instance of each service, with its own store, and
// that instance is given peers in the same space. So no service has to keep spaces apart.
//
// The list of spaces (services/spaces) says which are awake, and every process runs just those. A
// call from outside wakes a space and keeps it awake, as does anything in it that is soon due. Calls
// between services do neither, or they would keep each other awake for good.
import { setMaxListeners } from 'node:events';
import {
  attempts,
  Changes,
  checkSpaceName,
  messageOf,
  noSuchSpace,
  pause,
  StatusError,
  type CallContext,
  type HostedSpace,
} from '@entente/contracts';
import type { ServiceContext } from '../../service.js';
import type { Entered, ServiceGroup } from '../service-group.js';
import { SpaceRunner, type RunnerDeps, type SpaceServices } from './space-runner.js';

/** So that a renewal or two can fail before a space in use is put to sleep. */
const RENEWALS_PER_IDLE_TIME = 4;
/** Time for a change in the list to reach this process. */
const NEWS_TIMEOUT_MS = 3000;

export class SpaceHost {
  readonly #context: ServiceContext;
  readonly #stopper = new AbortController();
  readonly #byId = new Map<string, SpaceRunner>();
  #byName = new Map<string, SpaceRunner>();
  readonly #renewedMs = new WeakMap<SpaceRunner, number>();
  readonly #waking = new Map<string, Promise<void>>();
  #deps: RunnerDeps | undefined;
  #idleMs = 0;
  readonly #changes = new Changes();

  /** @param databases Their names, with the empty one of the platform's own first. */
  constructor(
    context: ServiceContext,
    private readonly databases: readonly string[],
  ) {
    this.#context = context;
    // Every space listens.
    setMaxListeners(0, this.#stopper.signal);
  }

  /** The spaces whose services are taking calls. */
  get open(): ServiceGroup[] {
    return [...this.#byName.values()].flatMap(({ serving }) => serving ?? []);
  }

  /** Whether a space that is not on the platform's own database is ready, or could be woken. */
  get servesOtherDatabase(): boolean {
    return [...this.#byName.values()].some(
      ({ entry, serving }) => entry.space!.database && (serving?.isReady() ?? true),
    );
  }

  async databaseOf(id: string): Promise<string> {
    if (
      this.#byId.has(id) ||
      (await this.#changes.until(() => this.#byId.has(id), NEWS_TIMEOUT_MS))
    )
      return this.#byId.get(id)!.entry.space!.database;
    throw new StatusError('UNAVAILABLE', "this replica has not heard of the caller's space");
  }

  /** Call it once the space `default` has started. */
  follow(listVia: RunnerDeps['listVia'], services: SpaceServices): void {
    const { clock, log } = this.#context;
    this.#deps = { listVia, services, clock, log, stopping: this.#stopper.signal };
    void this.#watch(this.#deps);
    void this.#keepAwake(this.#deps);
  }

  async stop(): Promise<void> {
    this.#stopper.abort();
    await Promise.all([...this.#byId.values()].map((runner) => runner.stop()));
  }

  /** Waits for the space to open. Unless the call is a service's, it stays awake until it is left. */
  async enter(name: string, { service, signal }: CallContext): Promise<Entered> {
    const runner = this.#byName.get(name) ?? (await this.#find(name, service === undefined));
    if (service !== undefined)
      return { group: runner.serving ?? (await runner.opened(signal)), leave: () => {} };
    const leave = runner.use();
    try {
      if (!runner.entry.space!.isAwake && !runner.serving) await this.#wake(name);
      else this.#renewIfLate(runner);
      return { group: runner.serving ?? (await runner.opened(signal)), leave };
    } catch (error) {
      leave();
      throw error;
    }
  }

  /** A space that was made a moment ago may not have been heard of here. */
  async #find(name: string, isFromOutside: boolean): Promise<SpaceRunner> {
    checkSpaceName(name);
    if (isFromOutside) await this.#wake(name);
    if (await this.#changes.until(() => this.#byName.has(name), NEWS_TIMEOUT_MS))
      return this.#byName.get(name)!;
    throw new StatusError('UNAVAILABLE', `this replica has not heard of the space ${name}`);
  }

  #wake(name: string): Promise<void> {
    if (!this.#deps || this.#stopper.signal.aborted)
      return Promise.reject(
        new StatusError('UNAVAILABLE', 'this replica is starting or stopping; try again'),
      );
    if (!this.#waking.has(name))
      this.#waking.set(
        name,
        this.#renew([name], this.#byName.get(name)?.entry.space!.database)
          .then(([unknown]) => (unknown ? Promise.reject(noSuchSpace(name)) : undefined))
          .finally(() => this.#waking.delete(name)),
      );
    return this.#waking.get(name)!;
  }

  #renewIfLate(runner: SpaceRunner): void {
    const sinceMs = performance.now() - (this.#renewedMs.get(runner) ?? -Infinity);
    if (sinceMs > this.#idleMs / 2) this.#wake(runner.name).catch(() => {});
  }

  /** Gives the names that no space has. */
  async #renew(names: string[], database = ''): Promise<string[]> {
    for (const runner of names.map((name) => this.#byName.get(name)))
      if (runner) this.#renewedMs.set(runner, performance.now());
    const { listVia, stopping: signal } = this.#deps!;
    return (await listVia(database).wakeSpaces({ names }, { signal })).unknown;
  }

  async #keepAwake({ stopping, log }: RunnerDeps): Promise<void> {
    while (!stopping.aborted) {
      await this.#changes.until(() => this.#byName.size > 0, Infinity, stopping);
      await pause(this.#idleMs / RENEWALS_PER_IDLE_TIME, stopping);
      const needed = await Promise.all(
        [...this.#byName].map(async ([name, runner]) =>
          (await runner.isNeededFor(this.#idleMs)) ? [name] : [],
        ),
      );
      if (needed.flat().length > 0)
        await this.#renew(needed.flat()).catch((error: unknown) =>
          log.debug({ cause: messageOf(error) }, 'could not keep spaces awake'),
        );
    }
  }

  /** While the list cannot be reached, each space stays as it is. */
  async #watch(deps: RunnerDeps): Promise<void> {
    const { listVia, log, stopping: signal } = deps;
    let tries = 0;
    for await (const attempt of attempts(signal)) {
      // Any database that is up will do.
      const list = listVia(this.databases[tries++ % this.databases.length]!);
      try {
        for await (const { spaces, idleMs } of list.watchSpaces({}, { signal })) {
          if (signal.aborted) return;
          attempt.reset();
          this.#idleMs = idleMs;
          this.#take(spaces, deps);
        }
      } catch (error) {
        log.debug({ cause: messageOf(error) }, 'could not follow the list of spaces');
      }
    }
  }

  #take(entries: HostedSpace[], deps: RunnerDeps): void {
    const listed = new Set(entries.map(({ space }) => space!.id));
    for (const [id, runner] of this.#byId) {
      if (listed.has(id)) continue;
      this.#byId.delete(id);
      runner.stop().catch(() => {});
    }
    this.#byName = new Map();
    for (const entry of entries) {
      const { id, name } = entry.space!;
      if (this.#byId.has(id)) this.#byId.get(id)!.update(entry);
      else this.#byId.set(id, new SpaceRunner(entry, deps));
      if (!entry.isDeleted) this.#byName.set(name, this.#byId.get(id)!);
    }
    this.#changes.notify();
  }
}
