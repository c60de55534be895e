import type { Mail, Transport } from '@entente/contracts';
import type { Clock, Logger } from '@entente/runtime';
import type { Queryable, Transaction } from '@entente/store';
import type { Counter } from 'prom-client';
import type { ProxySettings } from './settings.js';

/** A failure of the database comes out of these as UNAVAILABLE. */
export interface ProxyStore extends Queryable {
  transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T>;
  /** Remembers how far the protections have got, to tell later whether a crash has lost any. */
  noteRevision(): Promise<void>;
}

/** A message that waits in an agent's screen. */
export interface Queued {
  position: number;
  message: Mail;
}

export interface ProxyDeps {
  settings: ProxySettings;
  clock: Clock;
  log: Logger;
  store: ProxyStore;
  questions: { findReplies(screenId: number, batch: readonly Queued[]): Promise<Set<Queued>> };
  transport: Transport;
  decisions: Counter<'outcome'>;
  stopping: AbortSignal;
}
