import { nameKey } from '@entente/contracts';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import type { ProtectionRecord } from '../rules/record.js';

const UPSERT = bulkUpsert(
  'proxy.protections',
  { name_key: 'text' },
  { key_made_ms: 'bigint', record: 'text', rules: 'text' },
);

export async function readRecord(
  database: Queryable,
  name: string,
): Promise<ProtectionRecord | undefined> {
  const [row] = await database.query<{ record: string; rules: string }>(
    'SELECT record, rules FROM proxy.protections WHERE name_key = $1',
    [nameKey(name)],
  );
  return (
    row && {
      ...(JSON.parse(row.record) as ProtectionRecord),
      rules: JSON.parse(row.rules) as string,
    }
  );
}

/** By name key, and without their rules, which can be large. */
export async function readSummaries(
  database: Queryable,
  names: readonly string[],
): Promise<Map<string, ProtectionRecord>> {
  const rows = await database.query<{ name_key: string; record: string }>(
    'SELECT name_key, record FROM proxy.protections WHERE name_key = ANY($1)',
    [names.map(nameKey)],
  );
  return new Map(rows.map((row) => [row.name_key, JSON.parse(row.record) as ProtectionRecord]));
}

export async function saveRecord(
  transaction: Transaction,
  record: ProtectionRecord,
): Promise<void> {
  const { name, keyMadeMs, rules } = record;
  // As JSON, since PostgreSQL's text cannot hold every character.
  const row = [
    nameKey(name),
    keyMadeMs,
    JSON.stringify({ ...record, rules: '' }),
    JSON.stringify(rules),
  ];
  await transaction.bulk(UPSERT, [row]);
}

export async function clearRecord(transaction: Transaction, name: string): Promise<void> {
  await transaction.query('DELETE FROM proxy.protections WHERE name_key = $1', [nameKey(name)]);
}

/** The records, without their rules, whose keys were not made in this span. */
export async function findKeysMadeOutside(
  database: Queryable,
  [fromMs, toMs]: [number, number],
  limit: number,
): Promise<ProtectionRecord[]> {
  const rows = await database.query<{ record: string }>(
    'SELECT record FROM proxy.protections WHERE key_made_ms < $1 OR key_made_ms > $2 LIMIT $3',
    [fromMs, toMs, limit],
  );
  return rows.map(({ record }) => JSON.parse(record) as ProtectionRecord);
}

export async function makeAllKeysDue(transaction: Transaction): Promise<void> {
  await transaction.query('UPDATE proxy.protections SET key_made_ms = 0');
}
