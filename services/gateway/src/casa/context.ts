import { onAbort } from '@entente/contracts';
import type { Clock, Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { DialectContext } from '../dialect.js';
import type { CASA_SETTINGS } from './settings.js';
import type { Tables } from './tables.js';

/** What CASA's parts have from outside. Each picks from it, and names the other parts that it uses. */
export interface CasaContext extends DialectContext<typeof CASA_SETTINGS> {
  /** Tells this run of this replica from every other. */
  replicaId: string;
  /** The port that it listens on. */
  port: () => number;
  database: Database;
  tables: Tables;
  background: BackgroundWork;
}

/** Work that nobody awaits. A stopping gateway lets it finish, and no fault in it is fatal. */
export class BackgroundWork {
  readonly #running = new Set<Promise<void>>();

  constructor(
    private readonly log: Logger,
    private readonly stopping: AbortSignal,
  ) {}

  /** The result never rejects. */
  run(work: Promise<unknown>): Promise<void> {
    const task: Promise<void> = work
      .catch((error: unknown) => {
        if (!this.stopping.aborted) this.log.error({ err: error }, 'the CASA bridge had a fault');
      })
      .then(() => void this.#running.delete(task));
    this.#running.add(task);
    return task;
  }

  async finished(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running);
  }
}

/** Resolves after the delay, or as soon as the signal aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(delayMs, () => {
      forget();
      resolve();
    });
    const forget = onAbort(signal, () => {
      cancel();
      resolve();
    });
  });
}
