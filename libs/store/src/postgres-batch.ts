import { createHash } from 'node:crypto';
import pg from 'pg';
import type { Statement } from './database.js';

const { prepareValue } = (pg as unknown as { utils: { prepareValue: (value: unknown) => unknown } })
  .utils;

/** By their text. A name means the same in every process, so no pooler can make it run other SQL. */
const statementNames = new Map<string, string>();

/**
 * Statements that go out in one write and come back in one answer. The server skips all that
 * follow an error. The driver's own pipeline would go on, and has the server answer each apart.
 */
export class Batch extends pg.Query {
  /** @param prepared The names that this connection knows. They are added to. */
  constructor(
    statements: readonly Statement[],
    prepared: Set<string>,
    done: (error: Error | undefined, results: pg.QueryResult | pg.QueryResult[]) => void,
  ) {
    super({ text: '' }, done as never);
    const calls = statements.map(toCall);
    this.submit = (connection) => {
      connection.stream.cork();
      for (const { text, values } of calls) {
        const name = nameOf(text);
        if (!prepared.has(name)) connection.parse({ name, text, types: [] }, true);
        prepared.add(name);
        connection.bind({ statement: name, values: values as string[] }, true);
        connection.describe({ type: 'P' }, true);
        connection.execute({}, true);
      }
      connection.sync();
      connection.stream.uncork();
    };
  }
}

function nameOf(text: string): string {
  if (!statementNames.has(text))
    statementNames.set(text, `entente_${createHash('sha256').update(text).digest('base64url')}`);
  return statementNames.get(text)!;
}

function toCall(statement: Statement): { text: string; values: unknown[] } {
  if ('sql' in statement)
    return { text: statement.sql, values: (statement.parameters ?? []).map(prepareValue) };
  const { bulk, rows } = statement;
  const values = rows[0]!.map((_, index) => {
    const column = rows.map((row) => row[index]);
    const type = (['TEXT', 'BYTEA'] as const).find((name) =>
      bulk.postgres.includes(`$${index + 1}::${name.toLowerCase()}[]`),
    );
    return type ? binaryArray(type, column as (string | Buffer | null)[]) : prepareValue(column);
  });
  return { text: bulk.postgres, values };
}

/**
 * In PostgreSQL's binary form. The driver's text form escapes each quote and backslash, which for a
 * large message takes so long that the server ends the transaction.
 */
function binaryArray(type: 'TEXT' | 'BYTEA', values: readonly (string | Buffer | null)[]): Buffer {
  // Dimensions, whether it has nulls, the elements' type, their count, and the first index.
  const header = [1, Number(values.includes(null)), pg.types.builtins[type], values.length, 1];
  let size = 4 * (header.length + values.length);
  for (const value of values) size += Buffer.byteLength(value ?? '');
  const buffer = Buffer.allocUnsafe(size);
  let at = 0;
  for (const field of header) at = buffer.writeInt32BE(field, at);
  for (const value of values) {
    const length = Buffer.isBuffer(value)
      ? value.copy(buffer, at + 4)
      : buffer.write(value ?? '', at + 4);
    at = buffer.writeInt32BE(value === null ? -1 : length, at) + length;
  }
  return buffer;
}
