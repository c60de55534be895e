import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { Statement } from './database.js';
import { plainValue } from './sqlite-connection.js';
import type { ThreadAnswer, ThreadRequest } from './sqlite-thread-main.js';
import type { Connection, Edges } from './transaction.js';

/** What passes through is garbage at once, so more room for young objects would only take memory. */
const YOUNG_OBJECTS_MIB = 4;

/** It starts at its first request, and keeps the process alive only while it has one. */
export class SqliteThread {
  readonly #waiting: ((answer: ThreadAnswer) => void)[] = [];
  #worker: Worker | undefined;

  ask(request: ThreadRequest): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const worker = (this.#worker ??= this.#start());
      worker.postMessage(request);
      worker.ref();
      this.#waiting.push((answer) =>
        'error' in answer ? reject(new Error(answer.error)) : resolve(answer.output),
      );
    });
  }

  #start(): Worker {
    const worker = new Worker(createRequire(import.meta.url).resolve('#sqlite-thread'), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_OBJECTS_MIB },
    });
    return worker.on('message', (answer: ThreadAnswer) => {
      this.#waiting.shift()!(answer);
      if (this.#waiting.length === 0) worker.unref();
    });
  }
}

let lastId = 0;

/** Stands for a `SqliteWriter` on a thread. */
export class ThreadConnection implements Connection {
  readonly #id = ++lastId;
  #closed: Promise<unknown> | undefined;

  constructor(
    private readonly thread: SqliteThread,
    private readonly path: string,
    private readonly schema: string,
  ) {}

  async send<Row>(statements: readonly Statement[], edges?: Edges): Promise<Row[]> {
    const rows = (await this.call('send', statements, edges)) as Record<string, unknown>[];
    // A buffer crosses over as plain bytes.
    for (const row of rows) for (const column in row) row[column] = plainValue(row[column]);
    return rows as Row[];
  }

  async script(sql: string): Promise<void> {
    await this.call('script', sql);
  }

  async close(): Promise<void> {
    await (this.#closed ??= this.call('close'));
  }

  call(method: ThreadRequest['method'], ...input: unknown[]): Promise<unknown> {
    if (this.#closed) return Promise.reject(new Error('the database has been closed'));
    return this.thread.ask({ id: this.#id, path: this.path, schema: this.schema, method, input });
  }
}
