import { Buffer } from 'node:buffer';

const EMPTY: Buffer = Buffer.alloc(0);

/**
 * Gathers a body that arrives in pieces. It copies them into one buffer that doubles: a list of
 * pieces would cost an object for each trickled byte, and pin memory the caller may reuse.
 */
export class BodyBuffer {
  private store: Buffer = EMPTY;
  private used = 0;

  /** `finalBytes` only caps growth, since announcing a length must cost us nothing. */
  append(piece: Uint8Array, finalBytes: number): void {
    const needed = this.used + piece.length;
    if (needed > this.store.length) {
      const grown = Buffer.allocUnsafe(Math.min(needed * 2, finalBytes));
      this.store.copy(grown, 0, 0, this.used);
      this.store = grown;
    }
    this.store.set(piece, this.used);
    this.used = needed;
  }

  /** Hands over the bytes and lets go of them, so an idle connection holds none. */
  take(): Buffer {
    const body = this.store.subarray(0, this.used);
    this.store = EMPTY;
    this.used = 0;
    return body;
  }
}
