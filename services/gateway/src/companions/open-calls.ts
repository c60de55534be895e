import type { Clock } from '@entente/runtime';
import type { Link, Protocol } from '../net/link.js';
import type { Address } from '../net/links.js';
import type { Warn } from '../shared/refusals.js';

/** Time for the end of what the agent may be writing on a connection that it has no more use for. */
const SPARE_MS = 5000;

export interface DialledConnection extends Protocol {
  /** Resolves with the sender of the first `update`, or at the close. */
  readonly updated: Promise<string | undefined>;
  /** Resolves once no more answers are due. */
  readonly answered: Promise<void>;
  readonly closed: Promise<void>;
}

/**
 * The connections to listeners that the gateway has finished writing on, and still reads. An agent
 * may answer on the one that brought the question, however much later. kqml.net writes everything
 * on the latest one that it accepted, and closes none.
 */
export class OpenCalls {
  /** By the listener's address. */
  readonly #latest = new Map<string, { link: Link; connection: DialledConnection }>();
  /** All the others, oldest first. */
  readonly #earlier = new Set<Link>();

  constructor(
    private readonly clock: Clock,
    private readonly limit: number,
    private readonly warn: Warn,
  ) {}

  keep({ host, port }: Address, link: Link, connection: DialledConnection): void {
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
      const cancel = this.clock.after(SPARE_MS, () => previous.link.close());
      void previous.connection.closed.then(cancel);
    });
    if (this.#earlier.size > this.limit) this.#closeOldest();
  }

  #closeOldest(): void {
    const [oldest] = this.#earlier;
    this.#earlier.delete(oldest!);
    this.warn({ limit: this.limit }, 'closed the oldest open connection to a Companions agent');
    oldest!.close();
  }
}
