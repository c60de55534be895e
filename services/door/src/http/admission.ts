// Bounds what calls through the door hold, for the whole process. A caller is refused once it has
// as much as is still free, so none can take all, and one that has little is always let in.
import { overLimit } from '@entente/contracts';

const MAX_BYTES = 512 * 2 ** 20;
/** What a message takes while it is decoded, converted and encoded, for each of its bytes. */
export const COPIES = 4;

interface Usage {
  calls: number;
  bytes: number;
}

const total: Usage = { calls: 0, bytes: 0 };
const byCaller = new Map<string, Usage>();

/** One call's place. */
export class Admission {
  readonly #caller: string;
  readonly #own: Usage;
  #bytes = 0;
  #isOver = false;

  /** @throws RESOURCE_EXHAUSTED */
  constructor(caller: string, maxCalls: number) {
    const own = byCaller.get(caller) ?? { calls: 0, bytes: 0 };
    if (own.calls >= maxCalls - total.calls)
      throw overLimit(
        `this caller has ${own.calls} calls and streams open, which is its share of ${maxCalls} (--max-door-calls)`,
      );
    byCaller.set((this.#caller = caller), (this.#own = own));
    this.#add(1, 0);
  }

  /** Sets how much memory the call holds. @throws RESOURCE_EXHAUSTED */
  hold(bytes: number): void {
    if (this.#isOver) return;
    const more = bytes - this.#bytes;
    if (more > 0 && this.#own.bytes + more > MAX_BYTES - total.bytes - more)
      throw overLimit(
        `this caller's open calls would hold more than its share of the door's ${MAX_BYTES / 2 ** 20} MiB`,
      );
    this.#add(0, more);
  }

  readonly release = (): void => {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#add(-1, -this.#bytes);
    if (this.#own.calls === 0) byCaller.delete(this.#caller);
  };

  #add(calls: number, bytes: number): void {
    this.#bytes += bytes;
    for (const usage of [total, this.#own]) {
      usage.calls += calls;
      usage.bytes += bytes;
    }
  }
}
