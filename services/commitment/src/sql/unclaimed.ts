import type { Queryable, Transaction } from '@entente/store';
import { columnKey } from '../rules/entry.js';

/** Lists the names that have outstanding commitments, or wishes for notices, from open mode. */
export async function listUnclaimed(transaction: Transaction, nextSerial: number): Promise<void> {
  const unowned =
    'commitment.commitments WHERE ended_ms IS NULL AND debtor_id IS NULL AND creditor_id IS NULL';
  await transaction.query(
    `INSERT INTO commitment.unclaimed SELECT name_key, CAST($1 AS BIGINT) FROM (
       SELECT debtor_key AS name_key FROM ${unowned} UNION SELECT creditor_key FROM ${unowned}
       UNION SELECT agent_key FROM commitment.notices_wanted WHERE agent_id = ''
     ) AS names WHERE name_key <> ''
     ON CONFLICT (name_key) DO UPDATE SET before_serial = excluded.before_serial`,
    [nextSerial],
  );
}

/** The serial number below which the name's commitments have yet to pass to a holder, if any have. */
export async function readUnclaimed(
  database: Queryable,
  name: string,
): Promise<number | undefined> {
  const [row] = await database.query<{ before_serial: number }>(
    'SELECT before_serial FROM commitment.unclaimed WHERE name_key = $1',
    [columnKey(name)],
  );
  return row?.before_serial;
}

/** Its wish for notices passes to the holder too, unless that has one of its own. */
export async function finishClaim(
  transaction: Transaction,
  name: string,
  id: string,
): Promise<void> {
  const key = columnKey(name);
  await transaction.query(
    `UPDATE commitment.notices_wanted SET agent_id = $2 WHERE agent_key = $1 AND agent_id = ''
     AND NOT EXISTS (SELECT 1 FROM commitment.notices_wanted WHERE agent_key = $1 AND agent_id = $2)`,
    [key, id],
  );
  await transaction.query('DELETE FROM commitment.unclaimed WHERE name_key = $1', [key]);
}
