import type { Queryable } from '@entente/store';

/**
 * A table of one row, which holds a service's counters. Every write begins by locking it, which
 * gives the commits of all replicas one order.
 */
export class HeadRow<Head extends Record<keyof Head, string | number>> {
  readonly #fields: (keyof Head & string)[];
  readonly #select: string;
  readonly #update: string;

  /** @param columns The column of each field. */
  constructor(table: string, columns: Record<keyof Head & string, string>) {
    const fields = (this.#fields = Object.keys(columns) as (keyof Head & string)[]);
    this.#select = `SELECT ${fields.map((field) => `${columns[field]} AS "${field}"`).join(', ')} FROM ${table}`;
    this.#update = `UPDATE ${table} SET ${fields.map((field, at) => `${columns[field]} = $${at + 1}`).join(', ')}`;
  }

  readonly read = async (database: Queryable): Promise<Head> =>
    (await database.query<Head>(this.#select))[0]!;

  readonly lock = async (transaction: Queryable): Promise<Head> =>
    (await transaction.query<Head>(`${this.#select} FOR UPDATE`))[0]!;

  readonly save = async (transaction: Queryable, head: Head): Promise<void> => {
    const values = this.#fields.map((field) => head[field]);
    await transaction.query(this.#update, values);
  };
}
