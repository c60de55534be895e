const SLICE_MS = 10;
/** Each has a few MiB of entries or events in hand at the most. */
const MAX_READING = 8;

/** Bounds the time and the memory that all searches and watches take, however many there are. */
export class ReadLimits {
  watches = 0;
  /** Of the responses that wait for slow watchers. */
  unsentBytes = 0;
  #reading = 0;
  #sliceEndMs: number | undefined;
  readonly #awaitingTurn: (() => void)[] = [];
  readonly #awaitingSlice: (() => void)[] = [];

  /** Lets a few read at once, and has the rest wait. */
  async inTurn<T>(read: () => Promise<T>): Promise<T> {
    if (this.#reading < MAX_READING) this.#reading++;
    else await new Promise<void>((resolve) => this.#awaitingTurn.push(resolve));
    try {
      return await read();
    } finally {
      const next = this.#awaitingTurn.shift();
      if (next) next();
      else this.#reading--;
    }
  }

  /**
   * They share one slice of each turn of the event loop. Awaiting the store is no pause, since
   * SQLite's calls never yield to the sockets.
   */
  isSliceOver(): boolean {
    return performance.now() > (this.#sliceEndMs ?? this.#beginSlice());
  }

  /** Those that wait take turns. Call it only when the slice is over. */
  nextSlice(): Promise<void> {
    return new Promise((resolve) => this.#awaitingSlice.push(resolve));
  }

  #beginSlice(): number {
    setImmediate(() => {
      this.#sliceEndMs = undefined;
      if (this.#awaitingSlice.length === 0) return;
      this.#beginSlice();
      this.#awaitingSlice.shift()!();
    });
    return (this.#sliceEndMs = performance.now() + SLICE_MS);
  }
}
