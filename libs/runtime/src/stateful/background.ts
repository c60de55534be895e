import { finishesWithin, messageOf, onAbort } from '@entente/contracts';
import type { Logger } from '../log.js';
import { every, type Clock } from '../time/clock.js';
import { onAdvance } from '../time/test-clock.js';

/** Upkeep that hangs on a peer must not hold up a stop. Another replica, or the next run, redoes it. */
const UPKEEP_STOP_MS = 2000;
/** A space may never be awake for the whole of a long pause. */
const AFTER_WAKING_MS = 1000;

/** The work that a service does unasked, until `stopping` aborts. */
export class Background {
  readonly #loops: Promise<unknown>[] = [];
  readonly #rounds = new Set<Promise<void>>();

  constructor(
    private readonly context: { clock: Clock; log: Logger },
    readonly stopping: AbortSignal,
  ) {}

  /**
   * Runs `work` after each pause. A failure is only logged, since the next round tries again.
   *
   * @param clock A test that moves it brings a round about. Work that counts rounds gives the real one.
   */
  readonly repeat = (pauseMs: number, work: () => unknown, clock = this.context.clock): void => {
    const { log } = this.context;
    const attempt = async (): Promise<void> => {
      try {
        await work();
      } catch (error) {
        log.debug({ cause: messageOf(error) }, 'upkeep failed');
      }
    };
    let last = Promise.resolve();
    const run = (): Promise<void> => {
      const round = last.then(attempt).finally(() => this.#rounds.delete(round));
      this.#rounds.add(round);
      return (last = round);
    };
    const firstPauseMs = clock.sleptMs ? Math.min(pauseMs, AFTER_WAKING_MS) : pauseMs;
    onAbort(this.stopping, every(clock, pauseMs, run, firstPauseMs));
    onAbort(this.stopping, onAdvance(clock, run));
  };

  /** Takes loops that end by themselves when `stopping` aborts. */
  add(...loops: (Promise<unknown> | undefined)[]): void {
    this.#loops.push(...loops.filter((loop) => loop !== undefined));
  }

  /** Call it after `stopping` has aborted. */
  async finished(): Promise<void> {
    await Promise.all([...this.#loops, finishesWithin(UPKEEP_STOP_MS, Promise.all(this.#rounds))]);
  }
}
