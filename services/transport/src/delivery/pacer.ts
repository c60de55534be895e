import { setImmediate as nextTurn } from 'node:timers/promises';

const DELIVERIES_PER_TURN = 4096;

/**
 * Spreads many streams' responses over turns of the event loop. Sockets are written only between
 * turns, so the first reader would otherwise wait until the last one's mail had been encoded.
 */
export class Pacer {
  #delivered = 0;
  #turnEnded: Promise<unknown> | undefined;

  /** Resolves once a response with so many deliveries may go. They go in order of arrival. */
  async admit(count: number): Promise<void> {
    while (this.#delivered >= DELIVERIES_PER_TURN) await this.#turnEnded;
    this.#delivered += count;
    if (this.#delivered >= DELIVERIES_PER_TURN)
      this.#turnEnded = nextTurn().then(() => (this.#delivered = 0));
  }
}
