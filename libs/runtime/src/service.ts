import type { Quotas, StatusError } from '@entente/contracts';
import type { StoreLocation } from '@entente/store';
import type { Registry } from 'prom-client';
import type { Logger } from './log.js';
import type { Clock } from './time/clock.js';
import type { Tracer } from './tracer.js';

/** What every service is given. */
export interface ServiceContext {
  clock: Clock;
  log: Logger;
  /** Served at /metrics. No metric may have a label per agent. */
  metrics: Registry;
  tracer: Tracer;
  store: StoreLocation;
  /** The address to listen on. */
  host: string;
  /** Absent in the space `default`. The store, the log and the metrics are the space's own already. */
  space?: SpaceContext | undefined;
}

export interface SpaceContext {
  readonly name: string;
  /** Never used again, as the name may be. */
  readonly id: string;
  /** Its name in --space-databases, or empty for the platform's own. */
  readonly database: string;
  /** Counts the spaces in the order that they were made. */
  readonly number: number;
  /** They can change at any time. */
  readonly quotas: Quotas;
  /** Counts so many refusals for a quota, and gives the error that names it. */
  refuse(quota: keyof Quotas, count?: number): StatusError;
}

/**
 * Starting a service does not wait for its peers or for PostgreSQL: it keeps trying, and is not
 * ready meanwhile.
 */
export interface Service {
  /** Resolves when it is first ready. Rejects if it never can be, as with a newer schema. */
  readonly started: Promise<void>;
  isReady(): boolean;
  /**
   * When time alone next gives it something to do, or Infinity. Its space may sleep until shortly
   * before then. If a service with a store does not say, spaces never sleep.
   */
  nextDueMs?: (() => Promise<number>) | undefined;
  /** Finishes the work in hand, ends its streams and frees what it holds. */
  stop(): Promise<void>;
}
