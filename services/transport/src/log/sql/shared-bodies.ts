// The count of a body's users has a table of its own, since SQLite rewrites all of a row that changes.
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { decodeEntries, type Entry } from '../entry.js';

/** To save less than this by sharing is not worth the further statements. */
export const MIN_BYTES_SAVED = 8 * 1024;
const INSERT_BODY = bulkInsert('transport.shared_bodies', { id: 'bigint', body: 'text' });
const ADD_USERS = bulkInsert(
  'transport.body_users',
  { id: 'bigint', users: 'bigint' },
  'ON CONFLICT (id) DO UPDATE SET users = body_users.users + excluded.users RETURNING id, users',
);

export async function insertSharedBodies(
  transaction: Transaction,
  bodies: readonly { id: number; users: number; body: string }[],
): Promise<void> {
  if (bodies.length === 0) return;
  await transaction.bulk(
    INSERT_BODY,
    bodies.map(({ id, body }) => [id, body]),
  );
  await transaction.bulk(
    ADD_USERS,
    bodies.map(({ id, users }) => [id, users]),
  );
}

/** Undefined if it has gone. */
export async function readSharedBody(
  database: Queryable,
  id: number,
): Promise<Entry[] | undefined> {
  const [row] = await database.query<{ body: string }>(
    'SELECT body FROM transport.shared_bodies WHERE id = $1',
    [id],
  );
  const entries = row && decodeEntries(row.body);
  return entries?.length === 1 ? [{ ...entries[0]!, bodyId: id }] : entries;
}

/** @param ids One for each new user of a body that is stored already. */
export async function retainSharedBodies(
  transaction: Transaction,
  ids: readonly number[],
): Promise<void> {
  if (ids.length > 0) await addUsers(transaction, ids, 1);
}

/** @param ids One for each row of mail or dead letter that has gone. A body goes with the last of its rows. */
export async function releaseSharedBodies(
  transaction: Transaction,
  ids: readonly number[],
): Promise<void> {
  if (ids.length === 0) return;
  const counts = await addUsers(transaction, ids, -1);
  const unused = counts.flatMap(({ id, users }) => (users > 0 ? [] : id));
  if (unused.length === 0) return;
  await transaction.query('DELETE FROM transport.shared_bodies WHERE id = ANY($1)', [unused]);
  await transaction.query('DELETE FROM transport.body_users WHERE id = ANY($1)', [unused]);
}

function addUsers(
  transaction: Transaction,
  ids: readonly number[],
  step: 1 | -1,
): Promise<{ id: number; users: number }[]> {
  const changes = new Map<number, number>();
  for (const id of ids) changes.set(id, (changes.get(id) ?? 0) + step);
  return transaction.bulk(ADD_USERS, [...changes]);
}

type Load = () => Promise<Entry[] | undefined>;

export interface BodyCache {
  get(key: string, load: Load): Promise<Entry[] | undefined>;
}

/** For a transaction, which may read very many bodies before any weak reference is let go. */
export class LastBody implements BodyCache {
  #last: { key: string; entries: Promise<Entry[] | undefined> } | undefined;

  get(key: string, load: Load): Promise<Entry[] | undefined> {
    if (this.#last?.key !== key) this.#last = { key, entries: load() };
    return this.#last.entries;
  }
}

/** Lets the readers of a shared body use one decoded copy, for as long as any of them has it. */
export class BodiesInUse implements BodyCache {
  readonly #loading = new Map<string, Promise<Entry[] | undefined>>();
  readonly #loaded = new Map<string, WeakRef<Entry[]>>();
  readonly #collected = new FinalizationRegistry<string>((key) => {
    if (!this.#loaded.get(key)?.deref()) this.#loaded.delete(key);
  });

  async get(key: string, load: Load): Promise<Entry[] | undefined> {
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
