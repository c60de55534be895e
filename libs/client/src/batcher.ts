import { pause, retryDelayMs, StatusError, type Fault, type StatusCode } from '@entente/contracts';

const MAX_ITEMS = 500;
const MAX_BYTES = 512 * 1024;
const ITEM_OVERHEAD_BYTES = 256;
const MAX_WAITING_BYTES = 64 * 2 ** 20;
/** An item that the service is not ready for is mostly so only for a moment. */
const MAX_TRIES = 40;

interface Waiting<Item, Result> {
  item: Item;
  bytes: number;
  resolve: (result: Result) => void;
  reject: (error: unknown) => void;
}

export function errorOf({ code, message }: Fault): StatusError {
  return new StatusError(code as StatusCode, message);
}

/** Has whatever is added while one call is under way share the next, in order. */
export class Batcher<Item, Result extends { fault?: Fault | null | undefined }> {
  readonly #queue: Waiting<Item, Result>[] = [];
  #bytes = 0;
  #isSending = false;

  /** @param send Gives a result for each item. */
  constructor(private readonly send: (items: Item[]) => Promise<Result[]>) {}

  /** For a caller that nothing else holds back. */
  checkRoom(): void {
    if (this.#bytes <= MAX_WAITING_BYTES) return;
    const reason = `${MAX_WAITING_BYTES / 2 ** 20} MiB are waiting to be sent; await some calls before making more`;
    throw new StatusError('RESOURCE_EXHAUSTED', reason);
  }

  /** Rejects with the item's fault. */
  async add(item: Item, bytes: number): Promise<Result> {
    for (let tries = 1; ; tries++) {
      const result = await new Promise<Result>((resolve, reject) => {
        this.#queue.push({ item, bytes: bytes + ITEM_OVERHEAD_BYTES, resolve, reject });
        this.#bytes += bytes + ITEM_OVERHEAD_BYTES;
        if (!this.#isSending) void this.#sendAll();
      });
      if (!result.fault) return result;
      if (result.fault.code !== 'UNAVAILABLE' || tries >= MAX_TRIES) throw errorOf(result.fault);
      await pause(retryDelayMs(tries, { initialDelayMs: 2 }));
    }
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    do {
      await new Promise(setImmediate);
      const batch = this.#takeBatch();
      try {
        const results = await this.send(batch.map(({ item }) => item));
        for (const [at, { resolve }] of batch.entries()) resolve(results[at]!);
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    } while (this.#queue.length > 0);
    this.#isSending = false;
  }

  /** A large item goes alone, so a call that is refused for its size fails no other. */
  #takeBatch(): Waiting<Item, Result>[] {
    let [count, bytes] = [0, 0];
    for (const next of this.#queue) {
      if (count > 0 && (count >= MAX_ITEMS || bytes + next.bytes > MAX_BYTES)) break;
      count++;
      bytes += next.bytes;
    }
    this.#bytes -= bytes;
    return this.#queue.splice(0, count);
  }
}
