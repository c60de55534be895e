// What runs on a thread for SQLite's writes. The build makes it a file of its own.
import { parentPort } from 'node:worker_threads';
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

parentPort!.on('message', (request: ThreadRequest) => parentPort!.postMessage(answer(request)));
