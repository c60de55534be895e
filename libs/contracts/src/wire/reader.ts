const MAX_VARINT_BYTES = 10;
const MAX_REUSED_LENGTH = 48;
/** By a hash of their bytes. Its length is a power of two. */
const recentStrings = new Array<string>(1024).fill('');

/** Reads protobuf's wire format. Whatever is malformed or cut short throws a RangeError. */
export class WireReader {
  at = 0;

  constructor(private readonly buffer: Buffer) {}

  /** An int64 or an enum. Past 2^53 it is not exact. */
  number(): number {
    const { buffer } = this;
    const start = this.at;
    let value = 0;
    for (
      let scale = 1;
      this.at < buffer.length && this.at - start < MAX_VARINT_BYTES;
      scale *= 128
    ) {
      const byte = buffer[this.at++]!;
      value += (byte & 127) * scale;
      if (byte < 128) return this.at - start < 9 ? value : this.#signed(start);
    }
    throw malformed(start);
  }

  /** A tag or a uint32. */
  uint32(): number {
    const byte = this.buffer[this.at]!;
    if (!(byte < 128)) return this.number() >>> 0;
    this.at++;
    return byte;
  }

  /** Reads a length, and returns where what it measures ends. */
  endOfField(): number {
    const end = this.uint32() + this.at;
    if (end > this.buffer.length) throw malformed(this.at);
    return end;
  }

  string(): string {
    const end = this.endOfField();
    const start = this.at;
    this.at = end;
    return end - start <= MAX_REUSED_LENGTH
      ? reusedString(this.buffer, start, end)
      : this.buffer.toString(undefined, start, end);
  }

  bytes(): Buffer {
    const end = this.endOfField();
    return this.buffer.subarray(this.at, (this.at = end));
  }

  /** Passes over a field that this version does not know. */
  skip(tag: number): void {
    const wireType = tag & 7;
    if (tag < 8) throw malformed(this.at);
    if (wireType === 0) this.number();
    else if (wireType === 2) this.at = this.endOfField();
    else if (wireType === 1 || wireType === 5) this.at += wireType === 1 ? 8 : 4;
    else throw malformed(this.at);
  }

  /** A message's last field must end where the message does. */
  expectAt(end: number): void {
    if (this.at !== end) throw malformed(end);
  }

  #signed(start: number): number {
    let value = 0n;
    for (let at = this.at - 1; at >= start; at--)
      value = (value << 7n) | BigInt(this.buffer[at]! & 127);
    return Number(BigInt.asIntN(64, value));
  }
}

/** Names and performatives come over and over, and to find one again costs less than a call into Node. */
function reusedString(buffer: Buffer, start: number, end: number): string {
  const length = end - start;
  let hash = length;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + buffer[at]!) | 0;
  const slot = hash & (recentStrings.length - 1);
  const known = recentStrings[slot]!;
  if (known.length === length) {
    let same = 0;
    while (same < length && known.charCodeAt(same) === buffer[start + same]) same++;
    if (same === length) return known;
  }
  const text = buffer.toString(undefined, start, end);
  // Only text of a byte per character can be compared so.
  if (text.length === length) recentStrings[slot] = text;
  return text;
}

function malformed(offset: number): RangeError {
  return new RangeError(`the protobuf message is malformed at byte ${offset}`);
}
