// For running a service inside a test.
import type { StoreLocation } from '@entente/store';
import { pino } from 'pino';
import { Registry } from 'prom-client';
import { NO_TRACER, type Cancel, type Clock, type ServiceContext } from '../src/index.js';

/** A clock that moves only when a test says so. */
export class ManualClock implements Clock {
  #nowMs: number;
  #elapsedMs = 0;
  readonly #timers = new Set<{ dueMs: number; callback: () => void }>();

  constructor(startMs = Date.UTC(2030, 0, 1)) {
    this.#nowMs = startMs;
  }

  now(): number {
    return this.#nowMs;
  }

  elapsed(): number {
    return this.#elapsedMs;
  }

  after(delayMs: number, callback: () => void): Cancel {
    const timer = { dueMs: this.#nowMs + delayMs, callback };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /** Jumps ahead, then fires the timers that have come due, earliest first. */
  advance(byMs: number): void {
    this.#nowMs += byMs;
    this.#elapsedMs += Math.max(0, byMs);
    const due = [...this.#timers].filter(({ dueMs }) => dueMs <= this.#nowMs);
    for (const timer of due.sort((a, b) => a.dueMs - b.dueMs)) {
      if (this.#timers.delete(timer)) timer.callback();
    }
  }
}

export interface TestContext extends ServiceContext {
  clock: ManualClock;
  /** What has been logged, oldest first. */
  logs: Record<string, unknown>[];
}

export function testContext(store: StoreLocation, clock = new ManualClock()): TestContext {
  const logs: Record<string, unknown>[] = [];
  const log = pino(
    { level: 'debug' },
    { write: (line) => void logs.push(JSON.parse(line) as Record<string, unknown>) },
  );
  return { clock, log, logs, metrics: new Registry(), tracer: NO_TRACER, store, host: '127.0.0.1' };
}
