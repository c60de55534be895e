import type { StoreLocation } from '@entente/store';
import { pino } from 'pino';
import { Registry } from 'prom-client';
import { ManualClock } from './manual-clock.js';
import type { ServiceContext } from './service.js';
import { NO_TRACER } from './tracer.js';

export interface TestContext extends ServiceContext {
  clock: ManualClock;
  /** What has been logged, oldest first. */
  logs: Record<string, unknown>[];
}

/** For running a service inside a test, on a clock that the test moves. */
export function testContext(store: StoreLocation, clock = new ManualClock()): TestContext {
  const logs: Record<string, unknown>[] = [];
  const log = pino(
    { level: 'debug' },
    { write: (line) => void logs.push(JSON.parse(line) as Record<string, unknown>) },
  );
  return { clock, log, logs, metrics: new Registry(), tracer: NO_TRACER, store, host: '127.0.0.1' };
}
