import { Refusal } from '../shared/refusals.js';

const MAX_WAITING_PER_ADDRESS = 1000;

/**
 * Runs one password's hashing at a time, taking the addresses in turn. So a flood of logins leaves
 * Node's other threads to files and DNS, and holds up no address but its own.
 */
export class FairQueue {
  /** The address whose turn is next comes first. */
  readonly #waiting = new Map<string, (() => void)[]>();
  #isBusy = false;

  async take<Result>(address: string, work: () => Promise<Result>): Promise<Result> {
    if (this.#isBusy) await this.#wait(address);
    this.#isBusy = true;
    try {
      return await work();
    } finally {
      this.#passOn();
    }
  }

  #wait(address: string): Promise<void> {
    const queue = this.#waiting.get(address) ?? [];
    if (queue.length >= MAX_WAITING_PER_ADDRESS)
      throw new Refusal(`${queue.length} logins from ${address} are waiting; try again later`);
    this.#waiting.set(address, queue);
    return new Promise((resolve) => queue.push(resolve));
  }

  #passOn(): void {
    const [next] = this.#waiting;
    this.#isBusy = next !== undefined;
    if (!next) return;
    const [address, queue] = next;
    queue.shift()!();
    this.#waiting.delete(address);
    if (queue.length > 0) this.#waiting.set(address, queue);
  }
}
