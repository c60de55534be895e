import { isAnonymousName } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { columnKey } from '../rules/entry.js';

export interface Tally {
  kept: number;
  failed: number;
  late: number;
  broken: number;
  cancelled: number;
  fulfilMs: number;
  maxFulfilMs: number;
}

export const NO_TALLY: Tally = {
  kept: 0,
  failed: 0,
  late: 0,
  broken: 0,
  cancelled: 0,
  fulfilMs: 0,
  maxFulfilMs: 0,
};

export type DebtorTally = Tally & { debtor: string; debtorId: string };

const MAX_RECORDS = 100_000;

const SUMS = ['kept', 'failed', 'late', 'broken', 'cancelled', 'fulfil_ms'];
const ADD = bulkInsert(
  'commitment.records',
  {
    debtor_key: 'text',
    debtor_id: 'text',
    ...Object.fromEntries(SUMS.map((column) => [column, 'bigint'] as const)),
    max_fulfil_ms: 'bigint',
    anonymous_ms: 'bigint',
    changed_ms: 'bigint',
  },
  `ON CONFLICT (debtor_key, debtor_id) DO UPDATE SET
     ${SUMS.map((column) => `${column} = records.${column} + excluded.${column}`).join(', ')},
     max_fulfil_ms = CASE WHEN excluded.max_fulfil_ms > records.max_fulfil_ms
       THEN excluded.max_fulfil_ms ELSE records.max_fulfil_ms END,
     anonymous_ms = excluded.anonymous_ms, changed_ms = excluded.changed_ms`,
);

export function addTallies(transaction: Transaction, tallies: DebtorTally[], nowMs: number): void {
  transaction.defer({
    bulk: ADD,
    rows: tallies.map(
      ({ debtor, debtorId, kept, failed, late, broken, cancelled, fulfilMs, maxFulfilMs }) => [
        ...[
          columnKey(debtor),
          debtorId,
          kept,
          failed,
          late,
          broken,
          cancelled,
          fulfilMs,
          maxFulfilMs,
        ],
        isAnonymousName(debtor) ? nowMs : null,
        nowMs,
      ],
    ),
  });
}

/** Of one holder of the name or, with no id, of all that it has had. */
export async function readTally(
  database: Queryable,
  debtor: string,
  debtorId: string | undefined,
): Promise<Tally> {
  const rows = await database.query<Tally & { debtorId: string }>(
    `SELECT debtor_id AS "debtorId", kept, failed, late, broken, cancelled, fulfil_ms AS "fulfilMs",
       max_fulfil_ms AS "maxFulfilMs" FROM commitment.records WHERE debtor_key = $1`,
    [columnKey(debtor)],
  );
  const total = { ...NO_TALLY };
  for (const row of rows) {
    if (debtorId !== undefined && row.debtorId !== debtorId) continue;
    for (const count of ['kept', 'failed', 'late', 'broken', 'cancelled', 'fulfilMs'] as const)
      total[count] += row[count];
    total.maxFulfilMs = Math.max(total.maxFulfilMs, row.maxFulfilMs);
  }
  return total;
}

/** A made-up name does not come back. */
export async function forgetAnonymousRecords(
  transaction: Transaction,
  beforeMs: number,
): Promise<void> {
  await transaction.query('DELETE FROM commitment.records WHERE anonymous_ms < $1', [beforeMs]);
}

/** Past the most that are kept, those go whose debtors have been idle for longest. */
export async function forgetIdleRecords(transaction: Transaction): Promise<void> {
  const [row] = await transaction.query<{ count: number }>(
    'SELECT count(*) AS count FROM commitment.records',
  );
  if (row!.count <= MAX_RECORDS) return;
  await transaction.query(
    `DELETE FROM commitment.records WHERE (debtor_key, debtor_id) IN
       (SELECT debtor_key, debtor_id FROM commitment.records ORDER BY changed_ms LIMIT $1)`,
    [row!.count - MAX_RECORDS],
  );
}
