// What runs on a thread for SQLite's writes. The build makes it a file of its own.
import { parentPort } from 'node:worker_threads';
import type { Statement } from './database.js';
import { freeBuffers } from './free-buffers.js';
import { SqliteWriter } from './sqlite-writer.js';

export interface ThreadRequest {
  /** Numbers the connection, which is opened at its first request. */
  id: number;
  path: string;
  schema: string;
  method: keyof SqliteWriter;
  input: unknown[];
}

/** They come in the order of the requests. */
export type ThreadAnswer = { output: unknown } | { error: string };

const writers = new Map<number, SqliteWriter>();

function answer({ id, path, schema, method, input }: ThreadRequest): ThreadAnswer {
  try {
    const writer = writers.get(id) ?? new SqliteWriter(path, schema);
    if (method === 'close') writers.delete(id);
    else writers.set(id, writer);
    return { output: (writer[method] as (...input: unknown[]) => unknown)(...input) };
  } catch (error) {
    return { error: (error as Error).message };
  }
}

function buffersIn(statements: readonly Statement[]): ArrayBuffer[] {
  const buffers = new Set<ArrayBuffer>();
  for (const statement of statements)
    for (const row of 'rows' in statement ? statement.rows : [statement.parameters ?? []])
      for (const value of row)
        if (value instanceof Uint8Array) buffers.add(value.buffer as ArrayBuffer);
  return [...buffers];
}

parentPort!.on('message', (request: ThreadRequest) => {
  parentPort!.postMessage(answer(request));
  // They are this thread's own copies.
  if (request.method === 'send') freeBuffers(buffersIn(request.input[0] as Statement[]));
});
