// One space in one process. It keeps the space's services running while the list of spaces says that
// it is awake, stops them while it sleeps, and removes their data once it is deleted.
import {
  attempts,
  Changes,
  finishesWithin,
  messageOf,
  noSuchSpace,
  pause,
  retrying,
  StatusError,
  WAKE_AHEAD_MS,
  type HostedSpace,
  type ReportSpaceRequest,
  type SpacesClient,
} from '@entente/contracts';
import type { Logger } from '../../log.js';
import type { Clock } from '../../time/clock.js';
import type { ServiceGroup } from '../service-group.js';

const OPEN_TIMEOUT_MS = 10_000;
const BACKOFF = { initialDelayMs: 250, maxDelayMs: 5000 };

/** What running a space takes, in this process. */
export interface SpaceServices {
  /** Those of this process that are started in each space. */
  names: string[];
  /** How much later a space is closed here, since other processes still call this one. */
  lingerMs: number;
  /** @param sleptMs How long this process saw it sleep, if it did. */
  createGroup(entry: () => HostedSpace, sleptMs: number | undefined): ServiceGroup;
  start(group: ServiceGroup): Promise<void>;
  drop(entry: HostedSpace): Promise<void>;
}

export interface RunnerDeps {
  services: SpaceServices;
  /** The list of spaces. In secure mode, a call's proof is recorded on the database of this name. */
  listVia: (database: string) => SpacesClient;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
}

interface Opening {
  group?: ServiceGroup;
  /** It never rejects. */
  settled?: Promise<void>;
  hasFailed?: true;
}

export class SpaceRunner {
  /** Its services, while they take calls. */
  serving: ServiceGroup | undefined;
  /** Calls from outside the platform that are under way. */
  #calls = 0;
  /** Whether one has come since the space was last kept awake. */
  #isUsed = false;
  #entry: HostedSpace;
  readonly #deps: RunnerDeps;
  #opening: Opening | undefined;
  #asleepSinceMs: number | undefined;
  #closing: Partial<ReportSpaceRequest> | undefined;
  #closedAtWake = 0;
  #isGone = false;
  #hasData = false;
  #problem = '';
  #settling: Promise<void> | undefined;
  #isStale = false;
  readonly #changes = new Changes();

  constructor(entry: HostedSpace, deps: RunnerDeps) {
    this.#entry = entry;
    this.#deps = { ...deps, log: deps.log.child({ space: entry.space!.name }) };
    this.update(entry);
  }

  get entry(): HostedSpace {
    return this.#entry;
  }

  get name(): string {
    return this.#entry.space!.name;
  }

  update(entry: HostedSpace): void {
    this.#entry = entry;
    if (!entry.space!.isAwake) this.#asleepSinceMs ??= this.#deps.clock.elapsed() - 1;
    const { services } = this.#deps;
    if (!this.#isGone) this.#hasData ||= services.names.some((one) => entry.services.includes(one));
    this.#settle();
  }

  /** Stops its services, and leaves their data. */
  async stop(): Promise<void> {
    this.#isGone = true;
    this.#changes.notify();
    await this.#settling;
    await this.#close();
  }

  /** Counts a call from outside as under way, until what it returns is called. */
  use(): () => void {
    this.#calls++;
    this.#isUsed = true;
    return () => {
      this.#calls--;
      this.#isUsed = true;
    };
  }

  /** Waits a while for its services to take calls. */
  async opened(signal: AbortSignal): Promise<ServiceGroup> {
    const isDecided = (): boolean =>
      this.serving !== undefined || this.#entry.isDeleted || this.#isGone || this.#problem !== '';
    await this.#changes.until(isDecided, OPEN_TIMEOUT_MS, signal);
    if (this.serving) return this.serving;
    if (this.#entry.isDeleted) throw noSuchSpace(this.name);
    // The problem may name the operator's servers and files, and the caller may be a stranger.
    const cause = this.#problem
      ? "the platform's log says why"
      : 'it is asleep, or waiting for its database';
    throw new StatusError('UNAVAILABLE', `the space ${this.name} is not open: ${cause}`);
  }

  /** Whether it must stay awake for this long. Each use counts once. */
  async isNeededFor(spanMs: number): Promise<boolean> {
    const wasUsed = this.#isUsed;
    this.#isUsed = false;
    if (wasUsed || this.#calls > 0) return true;
    return this.#opening !== undefined && this.#isSoon(await this.#nextDueMs(), spanMs);
  }

  #isSoon(dueMs: number, spanMs: number): boolean {
    return dueMs <= this.#deps.clock.now() + spanMs + WAKE_AHEAD_MS;
  }

  /** Services that cannot say may have something due now. */
  async #nextDueMs(): Promise<number> {
    const asked = this.serving?.nextDueMs().catch(() => 0);
    return asked && (await finishesWithin(1000, asked)) ? asked : 0;
  }

  /** One step at a time, and again after each change, until nothing is left to do. */
  #settle(): void {
    this.#isStale = true;
    this.#settling ??= this.#takeSteps().finally(() => {
      this.#settling = undefined;
      if (this.#isStale && !this.#isGone && !this.#deps.stopping.aborted) this.#settle();
    });
  }

  async #takeSteps(): Promise<void> {
    for await (const attempt of attempts(this.#deps.stopping, BACKOFF)) {
      try {
        while (this.#isStale && !this.#isGone) {
          this.#isStale = false;
          await this.#step();
        }
        return;
      } catch (error) {
        this.#isStale = true;
        if (attempt.failures === 3)
          this.#deps.log.warn({ cause: messageOf(error) }, 'cannot open, close or delete a space');
      }
    }
  }

  async #step(): Promise<void> {
    const { space, isDeleted } = this.#entry;
    if (isDeleted) return this.#drop();
    if (this.#opening?.hasFailed) {
      await this.#close();
      this.#isStale = true;
      return pause(BACKOFF.maxDelayMs, this.#deps.stopping);
    }
    if (!space!.isAwake) return this.#sleep();
    if (!this.#opening) await this.#open();
  }

  async #open(): Promise<void> {
    const { services, clock } = this.#deps;
    // First, so that deleting the space waits for whatever is stored from now on.
    if (services.names.some((one) => !this.#entry.services.includes(one)))
      await this.#report({ step: 'SPACE_STEP_JOINED' });
    this.#hasData = true;
    const sleptMs = this.#asleepSinceMs && clock.elapsed() - this.#asleepSinceMs;
    this.#asleepSinceMs = this.#closing = undefined;
    const opening: Opening = (this.#opening = {});
    const start = async (): Promise<void> =>
      services.start((opening.group = services.createGroup(() => this.#entry, sleptMs)));
    opening.settled = start().then(
      () => this.#finishOpening(opening, ''),
      (error: unknown) => this.#finishOpening(opening, messageOf(error)),
    );
  }

  #finishOpening(opening: Opening, problem: string): void {
    const { log, stopping } = this.#deps;
    if (this.#opening !== opening || stopping.aborted) return;
    if (problem && problem !== this.#problem) log.error({ cause: problem }, 'cannot open a space');
    this.#problem = problem;
    if (problem) opening.hasFailed = true;
    else this.serving = opening.group;
    if (this.#entry.wakes === 1)
      retrying(stopping, () => this.#report({ step: 'SPACE_STEP_STARTED', problem })).catch(
        () => {},
      );
    this.#changes.notify();
    this.#settle();
  }

  async #sleep(): Promise<void> {
    const { services, listVia, stopping } = this.#deps;
    const { wakes, unclosed } = this.#entry;
    const wake = (): Promise<unknown> =>
      listVia('').wakeSpaces({ names: [this.name] }, { signal: stopping });
    if (this.#opening) {
      await pause(services.lingerMs, stopping);
      const dueMs = await this.#nextDueMs();
      if (this.#entry.space!.isAwake || this.#entry.wakes !== wakes) return;
      if (this.#calls > 0 || this.#isUsed || this.#isSoon(dueMs, 0)) return void (await wake());
      await this.#close();
      const dueAtMs = dueMs === Infinity ? undefined : Math.floor(dueMs);
      this.#closing = { step: 'SPACE_STEP_CLOSED', wakes, dueAtMs };
      this.#closedAtWake = wakes;
    }
    if (this.#closing) await this.#report(this.#closing);
    this.#closing = undefined;
    // After a crash or an outage, nobody knows what these services have due, or have yet to read.
    const isUnclosed = services.names.some((one) => unclosed.includes(one));
    if (isUnclosed && this.#closedAtWake !== wakes) await wake();
  }

  async #drop(): Promise<void> {
    await this.#close();
    this.#changes.notify();
    if (!this.#hasData) return;
    await this.#deps.services.drop(this.#entry);
    await this.#report({ step: 'SPACE_STEP_DROPPED' });
    this.#hasData = false;
    this.#isGone = true;
  }

  async #close(): Promise<void> {
    const opening = this.#opening;
    this.#opening = this.serving = undefined;
    await opening?.group?.stop();
    await opening?.settled;
  }

  async #report(report: Partial<ReportSpaceRequest>): Promise<void> {
    const { listVia, services, stopping } = this.#deps;
    const about = { id: this.#entry.space!.id, services: services.names };
    await listVia('').reportSpace({ ...about, ...report }, { signal: stopping });
  }
}
