const FIRST_CAPACITY = 16 * 1024;
/** A larger buffer is let go after use. */
const MAX_CAPACITY_KEPT = 2 * 1024 * 1024;
/** Below this, a loop is faster than a call into Node. */
const SHORT_STRING = 32;
/** A tag, and the longest varint. */
const FIELD_HEADROOM = 16;

/** Writes protobuf's wire format into one buffer, with no object per field. */
export class WireWriter {
  #bytes = Buffer.allocUnsafeSlow(FIRST_CAPACITY);
  #at = 0;

  encode<T>(write: (writer: WireWriter, message: T) => void, message: T): Buffer {
    this.#at = 0;
    write(this, message);
    const written = Buffer.from(this.#bytes.subarray(0, this.#at));
    if (this.#bytes.length > MAX_CAPACITY_KEPT)
      this.#bytes = Buffer.allocUnsafeSlow(FIRST_CAPACITY);
    return written;
  }

  /** A tag of 0 writes the number alone, for a packed list. */
  number(tag: number, value: number): void {
    this.#reserve(FIELD_HEADROOM);
    if (tag !== 0) this.#varint(tag);
    if (value >= 0 && value <= Number.MAX_SAFE_INTEGER) return this.#varint(Math.trunc(value));
    // A value that is out of range goes too, since the platform must see it in order to refuse it.
    let rest = BigInt.asUintN(
      64,
      BigInt(Math.trunc(Math.max(-(2 ** 63), Math.min(value, 2 ** 62))) || 0),
    );
    for (; rest > 127n; rest >>= 7n) this.#bytes[this.#at++] = Number(rest & 127n) | 128;
    this.#bytes[this.#at++] = Number(rest);
  }

  string(tag: number, text: string): void {
    if (text.length < SHORT_STRING && this.#shortAscii(tag, text)) return;
    const length = Buffer.byteLength(text);
    this.#header(tag, length);
    this.#at += this.#bytes.write(
      text,
      this.#at,
      length,
      length === text.length ? 'latin1' : 'utf8',
    );
  }

  bytes(tag: number, data: Uint8Array): void {
    this.#header(tag, data.length);
    this.#bytes.set(data, this.#at);
    this.#at += data.length;
  }

  /** Begins an inner message or a packed list. Give `close` what this returns. */
  open(tag: number): number {
    this.#header(tag, 0);
    return this.#at;
  }

  close(start: number): void {
    const length = this.#at - start;
    let extra = 0;
    for (let rest = length; rest > 127; rest >>>= 7) extra++;
    if (extra > 0) {
      this.#reserve(extra);
      this.#bytes.copyWithin(start + extra, start, this.#at);
    }
    this.#at = start - 1;
    this.#varint(length);
    this.#at += length;
  }

  #shortAscii(tag: number, text: string): boolean {
    const before = this.#at;
    this.#header(tag, text.length);
    const bytes = this.#bytes;
    let at = this.#at;
    let seen = 0;
    for (let index = 0; index < text.length; index++) {
      const unit = text.charCodeAt(index);
      seen |= unit;
      bytes[at++] = unit;
    }
    this.#at = seen < 128 ? at : before;
    return seen < 128;
  }

  #header(tag: number, length: number): void {
    this.#reserve(FIELD_HEADROOM + length);
    this.#varint(tag);
    this.#varint(length);
  }

  #varint(value: number): void {
    const bytes = this.#bytes;
    let at = this.#at;
    let rest = value;
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) bytes[at++] = (rest & 127) | 128;
    for (; rest > 127; rest >>>= 7) bytes[at++] = (rest & 127) | 128;
    bytes[at++] = rest;
    this.#at = at;
  }

  #reserve(count: number): void {
    if (this.#at + count <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(
      Math.max(2 * this.#bytes.length, this.#at + count + FIRST_CAPACITY),
    );
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }
}
