// The count of a body's users has a table of its own, since SQLite rewrites all of a row that changes.
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import type { Entry } from '../entry.js';
import { decodeBody, type StoredBody } from './bodies.js';

/** To save less than this by sharing is not worth the further statements. */
export const MIN_BYTES_SAVED = 8 * 1024;
const INSERT_BODY = bulkInsert('transport.shared_bodies', {
  id: 'bigint',
  json: 'text',
  data: 'bytea',
});
const ADD_USERS = bulkInsert(
  'transport.body_users',
  { id: 'bigint', users: 'bigint' },
  'ON CONFLICT (id) DO UPDATE SET users = body_users.users + excluded.users',
);
const UNUSED = 'transport.body_users WHERE id = ANY($1) AND users <= 0';

export function insertSharedBodies(
  transaction: Transaction,
  bodies: readonly { id: number; users: number; data: Buffer }[],
): void {
  transaction.defer({ bulk: INSERT_BODY, rows: bodies.map(({ id, data }) => [id, '', data]) });
  transaction.defer({ bulk: ADD_USERS, rows: bodies.map(({ id, users }) => [id, users]) });
}

/** Undefined if it has gone. */
export async function readSharedBody(
  database: Queryable,
  id: number,
): Promise<Entry[] | undefined> {
  const [row] = await database.query<StoredBody>(
    'SELECT json, data FROM transport.shared_bodies WHERE id = $1',
    [id],
  );
  const entries = row && decodeBody(row);
  return entries?.length === 1 ? [{ ...entries[0]!, bodyId: id }] : entries;
}

/** Counts further users of a body that is stored already. */
export function retainSharedBody(transaction: Transaction, id: number, users: number): void {
  transaction.defer({ bulk: ADD_USERS, rows: [[id, users]] });
}

/** @param ids One for each row of mail or dead letter that has gone. A body goes with the last of its rows. */
export function releaseSharedBodies(transaction: Transaction, ids: readonly number[]): void {
  if (ids.length === 0) return;
  const changes = new Map<number, number>();
  for (const id of ids) changes.set(id, (changes.get(id) ?? 0) - 1);
  transaction.defer({ bulk: ADD_USERS, rows: [...changes] });
  const parameters = [[...changes.keys()]];
  const sql = `DELETE FROM transport.shared_bodies WHERE id IN (SELECT id FROM ${UNUSED})`;
  transaction.defer({ sql, parameters });
  transaction.defer({ sql: `DELETE FROM ${UNUSED}`, parameters });
}

type Load = () => Promise<Entry[] | undefined>;

export interface BodyCache {
  get(key: number, load: Load): Promise<Entry[] | undefined>;
}

/** For a transaction, which may read very many bodies before any weak reference is let go. */
export class LastBody implements BodyCache {
  #last: { key: number; entries: Promise<Entry[] | undefined> } | undefined;

  get(key: number, load: Load): Promise<Entry[] | undefined> {
    if (this.#last?.key !== key) this.#last = { key, entries: load() };
    return this.#last.entries;
  }
}

/** Lets the readers of a shared body use one decoded copy, for as long as any of them has it. */
export class BodiesInUse implements BodyCache {
  readonly #loading = new Map<number, Promise<Entry[] | undefined>>();
  readonly #loaded = new Map<number, WeakRef<Entry[]>>();
  readonly #collected = new FinalizationRegistry<number>((key) => {
    if (!this.#loaded.get(key)?.deref()) this.#loaded.delete(key);
  });

  async get(key: number, load: Load): Promise<Entry[] | undefined> {
    const known = this.#loaded.get(key)?.deref() ?? this.#loading.get(key);
    if (known) return known;
    const loading = load();
    this.#loading.set(key, loading);
    const entries = await loading.finally(() => this.#loading.delete(key));
    if (entries) {
      this.#loaded.set(key, new WeakRef(entries));
      this.#collected.register(entries, key);
    }
    return entries;
  }
}
