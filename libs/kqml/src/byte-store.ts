const EMPTY = Buffer.alloc(0);

/**
 * Holds the start of a message until the rest arrives. One buffer that doubles keeps the time
 * linear and the memory within the limit, which a list of one-byte chunks would not.
 */
export class ByteStore {
  readonly #maxBytes: number;
  #buffer = EMPTY;
  #length = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#length;
  }

  /** Copies the bytes, since callers may reuse theirs. The caller keeps the total within the limit. */
  append(bytes: Uint8Array): void {
    const needed = this.#length + bytes.length;
    if (needed > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(Math.min(needed * 2, this.#maxBytes));
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    this.#buffer.set(bytes, this.#length);
    this.#length = needed;
  }

  /** Decodes what is held followed by `chunk[from, to)`, and lets go of it. */
  drain(chunk: Buffer, from: number, to: number, charset: BufferEncoding): string {
    if (this.#length === 0) return chunk.toString(charset, from, to);
    this.append(chunk.subarray(from, to));
    const text = this.#buffer.toString(charset, 0, this.#length);
    this.clear();
    return text;
  }

  clear(): void {
    this.#buffer = EMPTY;
    this.#length = 0;
  }
}
