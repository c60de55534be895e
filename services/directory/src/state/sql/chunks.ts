import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { digestOf, type NodeRow } from './nodes.js';

/** The most in one chunk, and so what a small write may have to rewrite. Part of the format. */
const CHUNK_BYTES = 64 * 1024;

const INSERT = bulkInsert('directory.state_chunks', {
  content: 'text',
  position: 'bigint',
  data: 'bytea',
});

interface Chunk {
  position: number;
  data: Buffer;
}

export async function insertBytes(
  transaction: Transaction,
  content: string,
  position: number,
  data: Buffer,
): Promise<void> {
  const rows: [string, number, Buffer][] = [];
  for (let at = 0; at < data.length; at += CHUNK_BYTES)
    rows.push([content, position + at, data.subarray(at, at + CHUNK_BYTES)]);
  await transaction.bulk(INSERT, rows);
}

/** Overwrites and extends. It takes in the chunk just before, so small appends make no small chunks. */
export async function spliceBytes(
  transaction: Transaction,
  content: string,
  position: number,
  data: Buffer,
): Promise<void> {
  if (data.length === 0) return;
  const touched = await transaction.query<Chunk>(
    `DELETE FROM directory.state_chunks
     WHERE content = $1 AND position > $2 AND position < $3 AND position + length(data) >= $4
     RETURNING position, data`,
    [content, position - CHUNK_BYTES, position + data.length, position],
  );
  touched.sort((a, b) => a.position - b.position);
  const start = touched[0]?.position ?? position;
  const old = Buffer.concat(touched.map((chunk) => chunk.data));
  const offset = position - start;
  const parts = [old.subarray(0, offset), data, old.subarray(offset + data.length)];
  await insertBytes(transaction, content, start, Buffer.concat(parts));
}

export async function moveBytes(
  transaction: Queryable,
  from: string,
  to: string,
  position: number,
): Promise<void> {
  await transaction.query(
    'UPDATE directory.state_chunks SET content = $2, position = position + $3 WHERE content = $1',
    [from, to, position],
  );
}

export async function deleteBytes(transaction: Queryable, content: string): Promise<void> {
  await transaction.query('DELETE FROM directory.state_chunks WHERE content = $1', [content]);
}

/**
 * Reads a range that the node had, or nothing if those bytes have changed since. Checking and reading
 * are one statement, so they see the same moment.
 */
export async function readBytes(
  database: Queryable,
  { stateId, name, node }: { stateId: string; name: string; node: NodeRow },
  from: number,
  to: number,
): Promise<Buffer | undefined> {
  if (to <= from) return Buffer.alloc(0);
  const chunks = await database.query<Chunk>(
    `SELECT position, data FROM directory.state_chunks
     WHERE content = $1 AND position > $2 AND position < $3 AND EXISTS (
       SELECT 1 FROM directory.state_nodes WHERE space = $4 AND digest = $5 AND overwritten = $6
     ) ORDER BY position`,
    [node.content, from - CHUNK_BYTES, to, stateId, digestOf(name), node.overwritten],
  );
  const start = chunks[0]?.position;
  if (start === undefined) return undefined;
  return Buffer.concat(chunks.map(({ data }) => data)).subarray(from - start, to - start);
}
