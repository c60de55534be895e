import { damaged, type Image } from './image.js';

/** Gives an empty, unlinked block, for a chain that has so many bytes left to store. */
export type Allocate = (remaining: number) => number;

/** The linked blocks of one node. Its content ends with the first block that is not full. */
export class Chain {
  readonly #image: Image;
  readonly #blocks: number[];
  /** The place in `#blocks` of the first block that is not full, or else of the last. */
  #tail = 0;
  #length = 0;

  constructor(image: Image, blocks: number[]) {
    this.#image = image;
    this.#blocks = blocks;
    this.#measure();
  }

  /** Adds the blocks to `taken`, and refuses one that is there already. */
  static follow(image: Image, first: number, taken: Set<number>): Chain {
    const blocks: number[] = [];
    for (let block = first; block !== 0; block = image.get(block, 'next')) {
      const from = blocks.at(-1);
      const link = from === undefined ? 'the index leads here' : `the block at ${from} leads here`;
      if (!image.isBlock(block)) {
        const end = image.bytes.length;
        const problem = block < end ? 'no block starts here' : `the file is cut short at ${end}`;
        throw damaged(block, `${link}, but ${problem}`);
      }
      if (taken.has(block)) {
        const problem = blocks.includes(block) ? 'which makes a cycle' : 'into another node';
        throw damaged(block, `${link}, ${problem}`);
      }
      taken.add(block);
      blocks.push(block);
    }
    return new Chain(image, blocks);
  }

  get blocks(): readonly number[] {
    return this.#blocks;
  }

  get tail(): number {
    return this.#blocks[this.#tail]!;
  }

  get length(): number {
    return this.#length;
  }

  read(position = 0, length = Infinity): Buffer {
    return Buffer.concat(this.#views(position, position + length));
  }

  /** Within the content only. */
  overwrite(position: number, data: Uint8Array): void {
    let done = 0;
    for (const view of this.#views(position, position + data.length))
      view.set(data.subarray(done, (done += view.length)));
  }

  add(data: Uint8Array, allocate: Allocate): void {
    const image = this.#image;
    for (let done = 0; done < data.length;) {
      if (this.#isFull(this.tail)) this.link(allocate(data.length - done));
      const used = image.used(this.tail);
      const piece = data.subarray(done, done + image.get(this.tail, 'unused'));
      image.setUsed(this.tail, used + piece.length);
      image.content(this.tail).set(piece, used);
      done += piece.length;
      this.#length += piece.length;
      // CASA's write at a position leaves bytes in later blocks, which must not become content.
      while (this.#isFull(this.tail) && this.#tail + 1 < this.#blocks.length)
        image.setUsed(this.#blocks[++this.#tail]!, 0);
    }
  }

  /** Keeps every block, and its bytes. */
  truncate(length: number): void {
    let left = length;
    for (const block of this.#blocks) {
      const kept = Math.min(left, this.#image.used(block));
      this.#image.setUsed(block, kept);
      left -= kept;
    }
    this.#measure();
  }

  /** Takes bytes, which must all be in the tail, off the end, and leaves zeros. */
  pop(count: number): Buffer {
    const view = this.#image.content(this.tail).subarray(-count);
    const popped = Buffer.from(view);
    view.fill(0);
    this.#image.setUsed(this.tail, this.#image.used(this.tail) - count);
    this.#length -= count;
    return popped;
  }

  /** Puts an empty block after the tail, which must be full. */
  link(block: number): void {
    this.#image.set(this.tail, 'next', block);
    this.#image.set(block, 'owner', this.#image.get(this.tail, 'owner'));
    this.#tail = this.#blocks.push(block) - 1;
  }

  /** Takes out the tail, which must be empty and not the first block, and drops any after it. */
  unlinkTail(): number {
    const [block] = this.#blocks.splice(this.#tail--);
    this.#image.set(this.tail, 'next', 0);
    return block!;
  }

  #isFull(block: number): boolean {
    return this.#image.get(block, 'unused') === 0;
  }

  #measure(): void {
    this.#length = 0;
    for (const [place, block] of this.#blocks.entries()) {
      this.#tail = place;
      this.#length += this.#image.used(block);
      if (!this.#isFull(block)) return;
    }
  }

  #views(from: number, to: number): Buffer[] {
    const views: Buffer[] = [];
    for (let place = 0, start = 0; place <= this.#tail && start < to; place++) {
      const block = this.#blocks[place]!;
      const end = start + this.#image.used(block);
      if (end > from)
        views.push(this.#image.content(block).subarray(Math.max(0, from - start), to - start));
      start = end;
    }
    return views;
  }
}
