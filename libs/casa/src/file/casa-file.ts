import { CasaError } from '../casa-error.js';
import { explaining, readWhole, rewrite } from './disk.js';
import { Image } from './image.js';
import { Nodes } from './nodes.js';
import { readProperty, spellProperty, type CasaProperty } from './property.js';
import { parseElements, printElements, type Element } from './property-xml.js';
import { checkWritable, INDEX, isReserved } from './records.js';

const STREAMED_AT_ONCE_BYTES = 1024 * 1024;

export interface CasaFileUpdateOptions {
  /** Whether a missing file is created, or is an error. Default: true. */
  create?: boolean;
  /** Keeps the old file as `PATH.bak`, or if that is taken `.bak1`, and so on. Default: false. */
  backup?: boolean;
}

/** A `.casa` file in memory: named byte strings, called nodes, and typed properties. */
export class CasaFile {
  /** The node that holds the properties. */
  static readonly PROPERTIES_NODE = '_*properties';

  #nodes: Nodes;

  /** Checks all of a file's structure, and copies the bytes. Without any, makes an empty file. */
  constructor(bytes?: Uint8Array) {
    this.#nodes = bytes ? new Nodes(new Image(Buffer.from(bytes))) : Nodes.empty();
  }

  /** A snapshot: changing it changes nothing on disk. */
  static load(path: string): Promise<CasaFile> {
    return explaining(path, async () => {
      // The constructor would copy the bytes, which nobody else holds.
      const file = new CasaFile();
      file.#nodes = new Nodes(new Image(await readWhole(path)));
      return file;
    });
  }

  /**
   * Loads a file, lets `change` work on it, and resolves once the result is on disk. A crash, or a
   * throw from `change`, leaves the old file or the new. Writers take turns.
   */
  static async update<T>(
    path: string,
    change: (file: CasaFile) => T | Promise<T>,
    { create = true, backup = false }: CasaFileUpdateOptions = {},
  ): Promise<T> {
    let result: T | undefined;
    let failure: { error: unknown } | undefined;
    const produce = async (old: Buffer | undefined): Promise<Buffer> => {
      const file = new CasaFile(old);
      try {
        result = await change(file);
      } catch (error) {
        failure = { error };
        throw error;
      }
      return file.#nodes.image.bytes;
    };
    await explaining(path, () => rewrite(path, { create, backup }, produce)).catch((error) => {
      // The caller's own failure, which may be about another file, is passed on as it is.
      throw failure ? failure.error : error;
    });
    return result as T;
  }

  get version(): string {
    return this.#nodes.image.version;
  }

  toBytes(): Buffer {
    return Buffer.from(this.#nodes.image.bytes);
  }

  /** In order of creation, without the index and the free list. */
  list(): { name: string; length: number }[] {
    const names = this.#nodes.names().filter((name) => !isReserved(name));
    return names.map((name) => ({ name, length: this.length(name) }));
  }

  has(name: string): boolean {
    return this.#nodes.find(name) !== undefined;
  }

  /** Zero for a missing node. */
  length(name: string): number {
    return this.#nodes.find(name)?.length ?? 0;
  }

  /** Fails with `not-found` for a missing node. */
  get(name: string): Buffer {
    if (!this.has(name))
      throw new CasaError('not-found', `there is no node ${JSON.stringify(name)}`);
    return this.read(name, 0);
  }

  /** Fewer bytes where the node ends, and none for a missing node. */
  read(name: string, position: number, length?: number): Buffer {
    checkCount('position', position);
    if (length !== undefined) checkCount('length', length);
    return this.#nodes.find(name)?.read(position, length) ?? Buffer.alloc(0);
  }

  /** Replaces a node's content. As in CASA, no bytes create no node. */
  put(name: string, data: Uint8Array): void {
    this.#checkWrite(name, data, this.length(name));
    this.#nodes.find(name)?.truncate(0);
    this.#nodes.add(name, data, 'stream');
  }

  append(name: string, data: Uint8Array): void {
    this.#checkWrite(name, data, 0);
    this.#nodes.add(name, data, 'stream');
  }

  /** Overwrites from a position, and extends. One past the end means the end, with no gap. */
  write(name: string, position: number, data: Uint8Array): void {
    checkCount('position', position);
    const within = Math.max(0, this.length(name) - position);
    this.#checkWrite(name, data, within);
    this.#nodes.find(name)?.overwrite(position, data.subarray(0, within));
    this.#nodes.add(name, data.subarray(within), 'direct');
  }

  /** Puts only if the node holds `expected`, or with `undefined` is missing. Says whether it did. */
  compareAndSet(name: string, expected: Uint8Array | undefined, data: Uint8Array): boolean {
    const current = this.#nodes.find(name)?.read();
    const isExpected = current && expected ? current.equals(expected) : current === expected;
    if (isExpected) this.put(name, data);
    return isExpected;
  }

  /** The content as it is now, in pieces. */
  getStream(name: string): Iterable<Buffer> {
    const content = this.get(name);
    return Array.from({ length: Math.ceil(content.length / STREAMED_AT_ONCE_BYTES) }, (_, piece) =>
      content.subarray(piece * STREAMED_AT_ONCE_BYTES, (piece + 1) * STREAMED_AT_ONCE_BYTES),
    );
  }

  /** Puts, or appends, all that the source yields. If the source fails, nothing changes. */
  async putStream(
    name: string,
    source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
    { append = false }: { append?: boolean } = {},
  ): Promise<void> {
    checkWritable(name);
    const pieces: Uint8Array[] = [];
    let bytes = append ? 0 : -this.length(name);
    for await (const piece of source) {
      this.#nodes.checkRoom((bytes += piece.length));
      pieces.push(Buffer.from(piece));
    }
    this[append ? 'append' : 'put'](name, Buffer.concat(pieces));
  }

  /** False if there was no such node. */
  delete(name: string): boolean {
    if (isReserved(name)) checkWritable(name);
    return this.#nodes.delete(name);
  }

  /** The properties go too. False if there were no nodes. */
  deleteAll(): boolean {
    return this.list().filter(({ name }) => this.delete(name)).length > 0;
  }

  /** Puts each node in one block, and drops free space. As in CASA, empty nodes vanish. */
  defragment(): void {
    const compact = Nodes.empty(this.length(INDEX));
    for (const { name } of this.list()) compact.add(name, this.get(name), 'direct');
    this.#nodes = compact;
  }

  /** In the file's order, without those of unknown types. */
  getProperties(): Map<string, CasaProperty> {
    const properties = new Map<string, CasaProperty>();
    for (const [key, element] of this.#elements()) {
      const property = readProperty(key, element);
      if (property) properties.set(key, property);
    }
    return properties;
  }

  /** Sets all of these or none, and keeps the others. `undefined` deletes one. */
  setProperties(changes: Iterable<readonly [string, CasaProperty | undefined]>): void {
    const elements = this.#elements();
    for (const [key, property] of changes) {
      if (property) elements.set(key, spellProperty(key, property));
      else elements.delete(key);
    }
    this.put(CasaFile.PROPERTIES_NODE, printElements(elements));
  }

  #elements(): Map<string, Element> {
    return parseElements(this.read(CasaFile.PROPERTIES_NODE, 0));
  }

  #checkWrite(name: string, data: Uint8Array, reusedBytes: number): void {
    checkWritable(name);
    if (!(data instanceof Uint8Array))
      throw new CasaError('unwritable', `a node holds bytes, and this is of type ${typeof data}`);
    this.#nodes.checkRoom(data.length - reusedBytes);
  }
}

function checkCount(what: string, value: number): void {
  if (Number.isSafeInteger(value) && value >= 0) return;
  throw new CasaError('limit', `a ${what} must be a whole number from 0, not ${value}`);
}
