import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { overLimit } from '@entente/contracts';
import type { Clock } from '@entente/runtime';
import { isAdministrator, type Visit } from '../calls/call.js';

/** Leaves the HTTP port room for probes and for metrics. */
const MAX_STREAMS = 200;
/** For a principal that is no administrator, so that it cannot keep the others out. */
const MAX_STREAMS_EACH = 10;
/** A page that has stopped reading gives up its place. If it wakes, it connects again. */
const STALL_MS = 60_000;

/** Of all pages together. Past it, the one that is furthest behind has to connect again. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

const HEADERS = {
  'content-type': 'application/x-ndjson',
  'cache-control': 'no-store, no-transform',
  'x-accel-buffering': 'no',
};

/** The answers that are being written a line of JSON at a time. */
export class OpenStreams {
  /** With the principal that each counts against, if any. */
  readonly #open = new Map<Promise<void>, string | undefined>();
  /** Those whose pages have yet to take what was written. */
  readonly #behind = new Set<ServerResponse>();

  constructor(private readonly clock: Clock) {}

  async write(
    response: ServerResponse,
    results: AsyncIterable<unknown>,
    { caller, signal }: Pick<Visit, 'caller' | 'signal'>,
  ): Promise<void> {
    // A whole space has one share, or its administrators could shut the others out.
    const principal =
      caller?.space?.id ?? (isAdministrator(caller) ? undefined : caller?.principal);
    const own = [...this.#open.values()].filter((one) => one === principal);
    if (principal !== undefined && own.length >= MAX_STREAMS_EACH)
      throw overLimit(
        caller?.space
          ? `${MAX_STREAMS_EACH} pages of this space are open or waiting for replies already`
          : `you are waiting for replies to ${MAX_STREAMS_EACH} messages already`,
      );
    if (this.#open.size >= MAX_STREAMS) throw overLimit(`${MAX_STREAMS} pages are open already`);
    const written = this.#writeLines(response, results, signal);
    this.#open.set(written, principal);
    await written.finally(() => this.#open.delete(written));
  }

  async ended(): Promise<void> {
    await Promise.allSettled(this.#open.keys());
  }

  async #writeLines(
    response: ServerResponse,
    results: AsyncIterable<unknown>,
    signal: AbortSignal,
  ): Promise<void> {
    for await (const result of results) {
      if (!response.headersSent) response.writeHead(200, HEADERS);
      if (response.write(`${JSON.stringify(result)}\n`)) continue;
      const cancel = this.clock.after(STALL_MS, () => void response.destroy());
      this.#behind.add(response);
      this.#keepWithinBudget();
      await once(response, 'drain', { signal }).finally(() => {
        cancel();
        this.#behind.delete(response);
      });
    }
    response.end();
  }

  #keepWithinBudget(): void {
    let bytes = 0;
    for (const response of [...this.#behind].sort((a, b) => a.writableLength - b.writableLength))
      if ((bytes += response.writableLength) > MAX_UNSENT_BYTES) response.destroy();
  }
}
