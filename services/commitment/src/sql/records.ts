import { isAnonymousName } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { columnKey } from '../rules/entry.js';

export interface Tally {
  kept: number;
  late: number;
  broken: number;
  cancelled: number;
  fulfilMs: number;
  maxFulfilMs: number;
}

export type DebtorTally = Tally & { debtor: string; debtorId: string };

const SUMS = ['kept', 'late', 'broken', 'cancelled', 'fulfil_ms'];
const ADD = bulkInsert(
  'commitment.records',
  {
    debtor_key: 'text',
    debtor_id: 'text',
    ...Object.fromEntries(SUMS.map((column) => [column, 'bigint'] as const)),
    max_fulfil_ms: 'bigint',
    anonymous_ms: 'bigint',
  },
  `ON CONFLICT (debtor_key, debtor_id) DO UPDATE SET
     ${SUMS.map((column) => `${column} = records.${column} + excluded.${column}`).join(', ')},
     max_fulfil_ms = CASE WHEN excluded.max_fulfil_ms > records.max_fulfil_ms
       THEN excluded.max_fulfil_ms ELSE records.max_fulfil_ms END,
     anonymous_ms = excluded.anonymous_ms`,
);

export async function addTallies(
  transaction: Transaction,
  tallies: DebtorTally[],
  nowMs: number,
): Promise<void> {
  await transaction.bulk(
    ADD,
    tallies.map(({ debtor, debtorId, kept, late, broken, cancelled, fulfilMs, maxFulfilMs }) => [
      ...[columnKey(debtor), debtorId, kept, late, broken, cancelled, fulfilMs, maxFulfilMs],
      isAnonymousName(debtor) ? nowMs : null,
    ]),
  );
}

/** One for each holder that the name has had. */
export function readTallies(
  database: Queryable,
  debtor: string,
): Promise<(Tally & { debtorId: string })[]> {
  return database.query(
    `SELECT debtor_id AS "debtorId", kept, late, broken, cancelled, fulfil_ms AS "fulfilMs",
       max_fulfil_ms AS "maxFulfilMs" FROM commitment.records WHERE debtor_key = $1`,
    [columnKey(debtor)],
  );
}

/** A made-up name does not come back. */
export async function forgetAnonymousRecords(
  transaction: Transaction,
  beforeMs: number,
): Promise<void> {
  await transaction.query('DELETE FROM commitment.records WHERE anonymous_ms < $1', [beforeMs]);
}
