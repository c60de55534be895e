/** Has the writes to one node or property take effect in the order of their calls, awaited or not. */
export class WriteOrder {
  readonly #last = new Map<string, Promise<unknown>>();
  #lastOfAll: Promise<unknown> | undefined;

  run<T>(targets: string[], write: () => Promise<T>): Promise<T> {
    const earlier = [this.#lastOfAll, ...targets.map((target) => this.#last.get(target))];
    const written = Promise.all(earlier.filter((one) => one !== undefined)).then(write);
    const forget = (): void => {
      for (const target of targets) if (this.#last.get(target) === ended) this.#last.delete(target);
    };
    const ended = written.then(forget, forget);
    for (const target of targets) this.#last.set(target, ended);
    return written;
  }

  /** For a write to everything. */
  runAlone<T>(write: () => Promise<T>): Promise<T> {
    const written = this.run([...this.#last.keys()], write);
    this.#lastOfAll = written.catch(() => {});
    return written;
  }
}
