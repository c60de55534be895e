// The clock of a platform that `startPlatform` runs. Only code that is loaded into the process ahead of
// the command can ask for one, so no flag, variable or call gives it to any other platform.
import type { Cancel, Clock } from './clock.js';

type CatchUp = () => Promise<unknown>;

/** `libs/agent/src/testing.ts` sets it. */
const HOOK = Symbol.for('entente.testClock');

/** Its time of day can skip ahead. Its timers and its elapsed time stay real. */
export class TestClock implements Clock {
  skippedMs = 0;
  readonly catchUps = new Set<CatchUp>();

  constructor(readonly real: Clock) {}

  now(): number {
    return this.real.now() + this.skippedMs;
  }

  elapsed(): number {
    return this.real.elapsed();
  }

  after(delayMs: number, callback: () => void): Cancel {
    return this.real.after(delayMs, callback);
  }

  /** Resolves once the services have done what fell due. */
  async advance(byMs: number): Promise<void> {
    this.skippedMs += byMs;
    await Promise.all([...this.catchUps].map((catchUp) => catchUp()));
  }
}

export function clockForProcess(real: Clock): Clock {
  const hook = (globalThis as { [HOOK]?: (clock: TestClock) => void })[HOOK];
  if (!hook) return real;
  const clock = new TestClock(real);
  hook(clock);
  return clock;
}

/** For leases, holds and credentials, whose holders renew them by clocks that no test has moved. */
export function realClock(clock: Clock): Clock {
  return clock instanceof TestClock ? clock.real : clock;
}

/** How far a test has moved the clock. Anywhere else, 0. */
export function skippedMs(clock: Clock): number {
  return clock instanceof TestClock ? clock.skippedMs : 0;
}

/** `catchUp` runs after a test has moved the clock, and resolves once it has done what fell due. */
export function onAdvance(clock: Clock, catchUp: CatchUp): Cancel {
  if (!(clock instanceof TestClock)) return () => {};
  clock.catchUps.add(catchUp);
  return () => void clock.catchUps.delete(catchUp);
}
