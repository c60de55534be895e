import { CasaError } from '../casa-error.js';
import { Chain, type Allocate } from './chain.js';
import { damaged, FIRST_BLOCK, Image, MAX_FILE_BYTES } from './image.js';
import {
  decodeRecords,
  encodeOffset,
  encodeRecord,
  FREE_LIST,
  INDEX,
  OFFSET_BYTES,
} from './records.js';

const NEW_INDEX_CAPACITY = 2024;
/** CASA's streams write this much at a time, which decides where blocks go. */
const STREAM_PIECE_BYTES = 64;
/** For the longest record, and what the last blocks leave unused. */
const RESERVE_BYTES = 128 * 1024;
const STORED_BYTES_PER_BYTE = 1024 / 1000;

/** `stream` adds blocks of 1 KiB. `direct` adds one that holds all the rest. */
export type Layout = 'stream' | 'direct';

interface Node {
  position: number;
  chain: Chain;
}

/** The index and the free list: which blocks are whose. Blocks go just where CASA puts them. */
export class Nodes {
  readonly image: Image;
  readonly #index: Chain;
  /** In the index's order. The first of a name counts, and hides any others. */
  readonly #byName = new Map<string, Node[]>();
  /** Every block that is in a chain. */
  readonly #taken = new Set<number>();
  #recordsEnd: number;

  constructor(image: Image) {
    this.image = image;
    if (!image.isBlock(FIRST_BLOCK)) throw damaged(FIRST_BLOCK, 'it is cut short before its index');
    this.#index = Chain.follow(image, FIRST_BLOCK, this.#taken);
    const { records, end } = decodeRecords(this.#index.read());
    const [own, ...others] = records;
    if (own?.name !== INDEX || own.firstBlock !== FIRST_BLOCK)
      throw damaged(FIRST_BLOCK, 'the index does not start with its own record');
    this.#recordsEnd = end;
    this.#byName.set(INDEX, [{ position: 0, chain: this.#index }]);
    for (const { name, position, firstBlock } of others) {
      if (firstBlock === 0) continue;
      if (!this.#byName.has(name)) this.#byName.set(name, []);
      const chain = Chain.follow(image, firstBlock, this.#taken);
      this.#byName.get(name)!.push({ position, chain });
    }
  }

  static empty(indexCapacity = NEW_INDEX_CAPACITY): Nodes {
    const image = new Image();
    const index = new Chain(image, [image.addBlock(indexCapacity)]);
    index.add(encodeRecord(FIRST_BLOCK, INDEX), (remaining) => image.addBlock(remaining));
    return new Nodes(image);
  }

  names(): string[] {
    return [...this.#byName.keys()];
  }

  find(name: string): Chain | undefined {
    return this.#byName.get(name)?.[0]?.chain;
  }

  /** Call it before a change, so that none stops halfway. */
  checkRoom(bytes: number): void {
    const needed = this.image.bytes.length + bytes * STORED_BYTES_PER_BYTE + RESERVE_BYTES;
    if (needed > MAX_FILE_BYTES) throw new CasaError('limit', 'a CASA file cannot pass 2 GiB');
  }

  /** Creates the node if need be, unless there are no bytes. */
  add(name: string, data: Uint8Array, layout: Layout): void {
    if (data.length === 0) return;
    const allocate = this.#allocator(layout);
    const existing = this.find(name);
    if (existing) return existing.add(data, allocate);
    const first = layout === 'stream' ? data.subarray(0, STREAM_PIECE_BYTES) : data;
    const chain = new Chain(this.image, [allocate(first.length)]);
    chain.add(first, allocate);
    this.#record(name, chain);
    chain.add(data.subarray(first.length), allocate);
  }

  delete(name: string): boolean {
    const nodes = this.#byName.get(name);
    this.#byName.delete(name);
    for (const { position, chain } of nodes ?? []) {
      this.#index.overwrite(position, encodeOffset(0));
      for (const block of chain.blocks) this.#free(block);
    }
    return nodes !== undefined;
  }

  #record(name: string, chain: Chain): void {
    const position = this.#recordsEnd;
    if (this.#index.length > position) this.#index.truncate(position);
    this.#index.add(encodeRecord(chain.blocks[0]!, name), this.#allocator('stream'));
    this.#recordsEnd = this.#index.length;
    for (const block of chain.blocks) this.image.set(block, 'owner', position);
    this.#byName.set(name, [{ position, chain }]);
  }

  #allocator(layout: Layout): Allocate {
    return (remaining) => this.#takeFree() ?? this.#addBlock(layout === 'direct' ? remaining : 0);
  }

  #addBlock(capacity: number): number {
    const block = this.image.addBlock(capacity);
    this.#taken.add(block);
    return block;
  }

  #free(block: number): void {
    this.image.reset(block);
    const existing = this.find(FREE_LIST);
    if (existing && this.image.get(existing.tail, 'unused') === 0) return existing.link(block);
    this.#taken.delete(block);
    const list = existing ?? new Chain(this.image, [this.#addBlock(0)]);
    list.add(encodeOffset(block), () => this.#addBlock(0));
    if (!existing) this.#record(FREE_LIST, list);
  }

  #takeFree(): number | undefined {
    const { image } = this;
    const list = this.find(FREE_LIST);
    if (!list) return undefined;
    while (image.used(list.tail) >= OFFSET_BYTES) {
      const block = list.pop(OFFSET_BYTES).readUInt32BE();
      // CASA can leave a node's old data in the list, where it looks like offsets.
      if (!image.isBlock(block) || this.#taken.has(block)) continue;
      this.#taken.add(block);
      image.set(block, 'next', 0);
      image.setUsed(block, 0);
      return block;
    }
    if (image.used(list.tail) > 0 || list.tail === list.blocks[0]) return undefined;
    const block = list.unlinkTail();
    image.reset(block);
    return block;
  }
}
