import { CasaError } from '../casa-error.js';

export const INDEX = '_*index';
export const FREE_LIST = '_*free block list';
export const OFFSET_BYTES = 4;

const NAME_AT = OFFSET_BYTES + 2;
/** A record gives the name's length in bytes, in 16 bits. */
const MAX_NAME_UNITS = 32_767;

export interface IndexRecord {
  /** Within the index's content. */
  position: number;
  /** Zero in the record of a deleted node. */
  firstBlock: number;
  name: string;
}

export function isReserved(name: string): boolean {
  return name === INDEX || name === FREE_LIST;
}

export function checkWritable(name: string): void {
  if (isReserved(name))
    throw new CasaError('unwritable', `the node "${name}" is reserved for the file's own use`);
  if (name.length > MAX_NAME_UNITS)
    throw new CasaError(
      'limit',
      `a node's name may have ${MAX_NAME_UNITS} UTF-16 units, and this has ${name.length}`,
    );
  if (/\p{Surrogate}/u.test(name))
    throw new CasaError('unwritable', `the name ${JSON.stringify(name)} has a lone surrogate`);
}

export function encodeOffset(offset: number): Buffer {
  const bytes = Buffer.alloc(OFFSET_BYTES);
  bytes.writeUInt32BE(offset);
  return bytes;
}

export function encodeRecord(firstBlock: number, name: string): Buffer {
  const record = Buffer.alloc(NAME_AT + 2 * name.length);
  record.writeUInt32BE(firstBlock);
  record.writeUInt16BE(2 * name.length, OFFSET_BYTES);
  record.write(name, NAME_AT, 'utf16le');
  record.subarray(NAME_AT).swap16();
  return record;
}

/** `end` is where the whole records end. What follows is one that a crash of CASA cut short. */
export function decodeRecords(index: Buffer): { records: IndexRecord[]; end: number } {
  const records: IndexRecord[] = [];
  let position = 0;
  while (position + NAME_AT <= index.length) {
    const nameBytes = index.readUInt16BE(position + OFFSET_BYTES);
    const next = position + NAME_AT + nameBytes;
    if (next > index.length) break;
    const units = Buffer.from(index.subarray(position + NAME_AT, next - (nameBytes % 2)));
    const name = units.swap16().toString('utf16le');
    records.push({ position, firstBlock: index.readUInt32BE(position), name });
    position = next;
  }
  return { records, end: position };
}
