// A counter belongs to a key and outlives its protection, since an agent that still has the key
// still has its highest number.
import { hashOf } from '@entente/contracts';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';

const UPSERT = bulkUpsert('proxy.casa_counters', { key_hash: 'text' }, { last_number: 'bigint' });
/** How old the note may be of when the store was last in use. */
const NOTED_EVERY_MS = 3_600_000;

/** Takes the next numbers, and returns the last of them. */
export async function takeNumbers(
  transaction: Transaction,
  casaKey: string,
  count: number,
): Promise<number> {
  const [row] = await transaction.query<{ last_number: number }>(
    `INSERT INTO proxy.casa_counters AS counter (key_hash, last_number)
     VALUES ($1, $2 + (SELECT casa_floor FROM proxy.head))
     ON CONFLICT (key_hash) DO UPDATE SET last_number = counter.last_number + $2
     RETURNING last_number`,
    [hashOf(casaKey), count],
  );
  return row!.last_number;
}

/** The floor is where a key begins that the store has never seen, as the lost history may have. */
export async function skipCounters(transaction: Transaction, nowMs: number): Promise<void> {
  const [head] = await transaction.query<{ casa_floor: number; in_use_ms: number }>(
    'SELECT casa_floor, in_use_ms FROM proxy.head',
  );
  const lostMs = nowMs - head!.in_use_ms;
  const rows = await transaction.query<{ key_hash: string; last_number: number }>(
    'SELECT key_hash, last_number FROM proxy.casa_counters FOR UPDATE',
  );
  await transaction.bulk(
    UPSERT,
    rows.map((row) => [row.key_hash, skipCasaNumbers(row.last_number, lostMs)]),
  );
  await transaction.query('UPDATE proxy.head SET casa_floor = $1, in_use_ms = $2', [
    skipCasaNumbers(head!.casa_floor, lostMs),
    nowMs,
  ]);
}

/** So that a copy of the store can tell how much time it has missed. It seldom writes. */
export async function noteInUse(transaction: Transaction, nowMs: number): Promise<void> {
  await transaction.query(
    'UPDATE proxy.head SET in_use_ms = $1 WHERE in_use_ms < $2 OR in_use_ms > $1',
    [nowMs, nowMs - NOTED_EVERY_MS],
  );
}

/** In the order of the keys. */
export async function readCounters(
  database: Queryable,
  casaKeys: readonly string[],
): Promise<number[]> {
  const hashes = casaKeys.map(hashOf);
  const rows = await database.query<{ key_hash: string; last_number: number }>(
    'SELECT key_hash, last_number FROM proxy.casa_counters WHERE key_hash = ANY($1)',
    [hashes],
  );
  const found = new Map(rows.map((row) => [row.key_hash, row.last_number]));
  return hashes.map((hash) => found.get(hash) ?? 0);
}

/** Only 32 bits are hashed, so a later number could not be told from a replay. */
export const MAX_CASA_NUMBER = 2 ** 32 - 1;

const LEAST_SKIP = 2 ** 20;
/** More frames than one CASA agent averages. */
const NUMBERS_PER_MS = 1;
const MOST_OF_WHAT_IS_LEFT = 1 / 2;

/**
 * A number above any that a key reached in a history which has been lost. The skip nears its cap
 * and never meets it, so the later of two restores of one backup always lands higher.
 */
export function skipCasaNumbers(last: number, lostMs: number): number {
  const wanted = LEAST_SKIP + Math.max(0, lostMs) * NUMBERS_PER_MS;
  const cap = Math.max(0, MAX_CASA_NUMBER - last) * MOST_OF_WHAT_IS_LEFT;
  return last + Math.ceil((wanted * cap) / (wanted + cap));
}
