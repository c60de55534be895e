/**
 * The messages that a reader has been sent and has not settled. They are in arrays, since a Map that
 * gains and loses an entry per message keeps the collector busy with its discarded tables.
 */
export class InHand {
  bytes = 0;
  /** In order. */
  readonly #positions: number[] = [];
  readonly #sizes: number[] = [];

  get count(): number {
    return this.#positions.length;
  }

  has(position: number): boolean {
    return this.#positions[this.#indexFor(position)] === position;
  }

  add(position: number, bytes: number): void {
    if (this.count === 0 || position > this.#positions[this.count - 1]!) {
      this.#positions.push(position);
      this.#sizes.push(bytes);
    } else {
      if (this.has(position)) return;
      const at = this.#indexFor(position);
      this.#positions.splice(at, 0, position);
      this.#sizes.splice(at, 0, bytes);
    }
    this.bytes += bytes;
  }

  /** Of the positions below `end`, keeps only those that pass the test. */
  prune(end: number, stays: (position: number) => boolean): void {
    const positions = this.#positions;
    const sizes = this.#sizes;
    const tested = this.#indexFor(end);
    let kept = 0;
    for (let at = 0; at < tested; at++) {
      if (stays(positions[at]!)) {
        positions[kept] = positions[at]!;
        sizes[kept++] = sizes[at]!;
      } else this.bytes -= sizes[at]!;
    }
    positions.splice(kept, tested - kept);
    sizes.splice(kept, tested - kept);
  }

  /** Where the position is, or would go. */
  #indexFor(position: number): number {
    let [low, high] = [0, this.count];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#positions[middle]! < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
