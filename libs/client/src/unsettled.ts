interface Run {
  from: number;
  to: number;
  acceptedAtMs: number;
}

/**
 * Positions, each with the time when its message was accepted. Mail comes in runs that share a time
 * and is mostly settled in order, so this allocates per commit where a Map would per message.
 */
export class Unsettled {
  /** In order. Each excludes its `to`. */
  readonly #runs: Run[] = [];

  get isEmpty(): boolean {
    return this.#runs.length === 0;
  }

  get(position: number): number | undefined {
    const run = this.#runs[this.#indexFor(position)];
    return run && run.from <= position ? run.acceptedAtMs : undefined;
  }

  set(position: number, acceptedAtMs: number): void {
    this.delete(position);
    const at = this.#indexFor(position);
    const before = at > 0 ? this.#runs[at - 1] : undefined;
    if (before?.to === position && before.acceptedAtMs === acceptedAtMs) before.to++;
    else this.#runs.splice(at, 0, { from: position, to: position + 1, acceptedAtMs });
  }

  delete(position: number): void {
    const at = this.#indexFor(position);
    const run = this.#runs[at];
    if (!run || run.from > position) return;
    if (run.from < position) this.#runs.splice(at, 0, { ...run, to: position });
    run.from = position + 1;
    if (run.from === run.to) this.#runs.splice(this.#indexFor(position), 1);
  }

  /** Of the first run that ends after the position. */
  #indexFor(position: number): number {
    let low = 0;
    let high = this.#runs.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#runs[middle]!.to > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
