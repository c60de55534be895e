// Gathers a message that arrives in pieces, for the readers of every legacy format.
import { Buffer } from 'node:buffer';

const EMPTY: Buffer = Buffer.alloc(0);

/**
 * Copies the pieces into one buffer that doubles. A list of them, such as `bl` keeps, would cost an
 * object for each byte that trickles in, and would pin memory that the caller may reuse.
 */
export class ByteBuffer {
  #buffer = EMPTY;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  /** @param expectedBytes Caps the doubling. Nothing is reserved for it, since a peer may announce any length. */
  append(piece: Uint8Array, expectedBytes = Infinity): void {
    const needed = this.#length + piece.length;
    if (needed > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(
        Math.max(needed, Math.min(2 * this.#buffer.length, expectedBytes)),
      );
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    this.#buffer.set(piece, this.#length);
    this.#length = needed;
  }

  /** Hands over the bytes and lets go of them, so that an idle connection holds none. */
  take(): Buffer {
    const bytes = this.#buffer.subarray(0, this.#length);
    this.#buffer = EMPTY;
    this.#length = 0;
    return bytes;
  }
}
