import type { Clock } from '@entente/runtime';
import type { Link } from '../net/link.js';
import type { Address } from '../net/links.js';
import type { Warn } from '../shared/warnings.js';
import type { Connection } from './connection.js';

/** Time for the end of what the agent may be writing on a connection that it has no more use for. */
const SPARE_MS = 5000;

/**
 * The connections to listeners that the gateway has finished writing on, and still reads. An agent
 * may answer on the one that brought the question, however much later. kqml.net writes everything
 * on the latest one that it accepted, and closes none.
 */
export class OpenCalls {
  readonly #clock: Clock;
  readonly #limit: number;
  readonly #warn: Warn;
  /** By the listener's address. */
  readonly #latest = new Map<string, { link: Link; connection: Connection }>();
  /** All the others, oldest first. */
  readonly #earlier = new Set<Link>();

  constructor(clock: Clock, limit: number, warn: Warn) {
    this.#clock = clock;
    this.#limit = limit;
    this.#warn = warn;
  }

  keep({ host, port }: Address, link: Link, connection: Connection): void {
    const key = `${host} ${port}`;
    const previous = this.#latest.get(key);
    this.#latest.set(key, { link, connection });
    void connection.closed.then(() => {
      if (this.#latest.get(key)?.link === link) this.#latest.delete(key);
      this.#earlier.delete(link);
    });
    if (!previous) return;
    this.#earlier.add(previous.link);
    void previous.connection.answered.then(() => {
      const cancel = this.#clock.after(SPARE_MS, () => previous.link.close());
      void previous.connection.closed.then(cancel);
    });
    if (this.#earlier.size > this.#limit) this.#closeOldest();
  }

  #closeOldest(): void {
    const [oldest] = this.#earlier;
    this.#earlier.delete(oldest!);
    this.#warn({ limit: this.#limit }, 'closed the oldest open connection to a Companions agent');
    oldest!.close();
  }
}
