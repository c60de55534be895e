import { CasaError } from '../casa-error.js';

/** The magic number, then the version: major, minor, patch and platform. */
const FILE_HEADER = Buffer.from([0xca, 0x2a, 0xba, 0xbe, 1, 0, 0, 0]);
const FILE_MAGIC_BYTES = 4;
const BLOCK_MAGIC = 0xca2a;
const BLOCK_HEADER_BYTES = 24;
const BLOCK_UNIT_BYTES = 1024;
const FIELD_AT = { owner: 2, size: 6, unused: 10, next: 14 };
const FLAGS_AT = 18;
const FREE_FLAG = 1;

export const FIRST_BLOCK = FILE_HEADER.length;

/** The most that Node reads at once, and that fits a Java int. */
export const MAX_FILE_BYTES = 2 ** 31 - 1;

export function damaged(offset: number, problem: string): CasaError {
  return new CasaError('malformed', `damaged at offset ${offset}: ${problem}`);
}

/** A file's bytes, seen as blocks. A block is known by its offset. */
export class Image {
  readonly #blocks = new Set<number>();
  #buffer: Buffer;
  #length: number;

  /** Takes the buffer over, and checks that it is a header followed by whole blocks. */
  constructor(buffer: Buffer = Buffer.from(FILE_HEADER)) {
    this.#buffer = buffer;
    this.#length = buffer.length;
    if (!buffer.subarray(0, FILE_MAGIC_BYTES).equals(FILE_HEADER.subarray(0, FILE_MAGIC_BYTES))) {
      const found = buffer.length === 0 ? 'it is empty, so ' : '';
      throw new CasaError('malformed', `not a CASA file: ${found}offset 0 lacks CA 2A BA BE`);
    }
    if (buffer.length < FIRST_BLOCK) throw damaged(buffer.length, 'it is cut short in its header');
    for (let block = FIRST_BLOCK; block < buffer.length; block += this.get(block, 'size')) {
      this.#check(block);
      this.#blocks.add(block);
    }
  }

  /** A view, good until the next change. */
  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  get version(): string {
    return this.#buffer.subarray(FILE_MAGIC_BYTES, FILE_MAGIC_BYTES + 3).join('.');
  }

  isBlock(offset: number): boolean {
    return this.#blocks.has(offset);
  }

  get(block: number, field: keyof typeof FIELD_AT): number {
    return this.#buffer.readUInt32BE(block + FIELD_AT[field]);
  }

  set(block: number, field: keyof typeof FIELD_AT, value: number): void {
    this.#buffer.writeUInt32BE(value, block + FIELD_AT[field]);
  }

  capacity(block: number): number {
    return this.get(block, 'size') - BLOCK_HEADER_BYTES;
  }

  used(block: number): number {
    return this.capacity(block) - this.get(block, 'unused');
  }

  setUsed(block: number, used: number): void {
    this.set(block, 'unused', this.capacity(block) - used);
  }

  /** A view of the used bytes, good until the next block is added. */
  content(block: number): Buffer {
    const start = block + BLOCK_HEADER_BYTES;
    return this.#buffer.subarray(start, start + this.used(block));
  }

  /** Makes the header that of a free block. The data stays. */
  reset(block: number): void {
    this.set(block, 'owner', 0);
    this.set(block, 'next', 0);
    this.setUsed(block, 0);
    this.#buffer[block + FLAGS_AT] = FREE_FLAG;
  }

  /** Adds the smallest block that holds so many bytes, at the end of the file. */
  addBlock(capacity: number): number {
    const block = this.#length;
    const size = Math.ceil((BLOCK_HEADER_BYTES + capacity) / BLOCK_UNIT_BYTES) * BLOCK_UNIT_BYTES;
    if (block + size > this.#buffer.length) {
      const larger = Buffer.alloc(Math.max(block + size, Math.min(2 * block, MAX_FILE_BYTES)));
      this.#buffer.copy(larger, 0, 0, block);
      this.#buffer = larger;
    }
    this.#length += size;
    this.#buffer.writeUInt16BE(BLOCK_MAGIC, block);
    this.set(block, 'size', size);
    this.setUsed(block, 0);
    this.#blocks.add(block);
    return block;
  }

  #check(block: number): void {
    const left = this.#length - block;
    const cut = (): CasaError =>
      damaged(block, `the block is cut short by the end of the file, at offset ${this.#length}`);
    if (left < BLOCK_HEADER_BYTES) throw cut();
    if (this.#buffer.readUInt16BE(block) !== BLOCK_MAGIC)
      throw damaged(block, 'a block should start here with CA 2A');
    const size = this.get(block, 'size');
    if (size < BLOCK_HEADER_BYTES)
      throw damaged(block, `the block's size, ${size}, is less than its header's`);
    if (size > left) throw cut();
    if (this.used(block) < 0) throw damaged(block, 'the block has more unused bytes than it holds');
  }
}
