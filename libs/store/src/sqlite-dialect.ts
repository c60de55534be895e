import type { Statement } from './database.js';
import type { SqliteConnection, SqliteValue } from './sqlite-connection.js';

const CACHE_KIB = 16_000;

/** Runs SQL that is written as PostgreSQL has it. */
export class SqliteDialect {
  /** By the SQL as written: its text for SQLite and, for each `?`, the index of its parameter. */
  readonly #translated = new Map<string, { text: string; order: number[] }>();

  constructor(
    readonly sqlite: SqliteConnection,
    private readonly schema: string,
  ) {
    sqlite.exec(`PRAGMA cache_size = -${CACHE_KIB}`);
  }

  run<Row>(statement: Statement): Row[] {
    const isBulk = 'bulk' in statement;
    const { text, order } = this.#translate(isBulk ? statement.bulk.sqlite : statement.sql);
    const prepared = this.sqlite.prepare(text);
    return (isBulk ? statement.rows : [statement.parameters ?? []]).flatMap((parameters) =>
      prepared.run<Row>(
        order.map((index) => {
          const value = parameters[index];
          return Array.isArray(value) ? JSON.stringify(value) : ((value ?? null) as SqliteValue);
        }),
      ),
    );
  }

  script(sql: string): void {
    this.sqlite.exec(this.#withoutSchema(sql));
  }

  #translate(sql: string): { text: string; order: number[] } {
    const known = this.#translated.get(sql);
    if (known) return known;
    const order: number[] = [];
    const text = this.#withoutSchema(sql)
      .replace(/= ANY\((\$\d+)\)/g, 'IN (SELECT value FROM json_each($1))')
      // A transaction here holds the only write lock from its start.
      .replace(/ FOR UPDATE$/, '')
      .replace(/\$(\d+)/g, (_, number: string) => {
        order.push(Number(number) - 1);
        return '?';
      });
    this.#translated.set(sql, { text, order });
    return { text, order };
  }

  #withoutSchema(sql: string): string {
    return sql.replaceAll(`${this.schema}.`, '');
  }
}
