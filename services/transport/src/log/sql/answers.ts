import type { Receipt, SendResult } from '@entente/contracts';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';

/** A producer's latest answers are kept in a ring of this many rows. */
export const MAX_BATCHES_IN_FLIGHT = 8;
/** With its producer's id, and its place in the index. */
const ROW_BYTES = 150;
const UPSERT = bulkUpsert(
  'transport.answers',
  { producer: 'text', slot: 'bigint' },
  { sequence: 'bigint', written_ms: 'bigint', results: 'text' },
);

export interface Answer {
  producer: string;
  sequence: number;
  results: SendResult[];
}

export function readLastSequences(
  transaction: Transaction,
  producers: readonly string[],
): Promise<{ producer: string; sequence: number }[]> {
  return transaction.query(
    'SELECT producer, max(sequence) AS sequence FROM transport.answers WHERE producer = ANY($1) GROUP BY producer',
    [producers],
  );
}

export async function readAnswer(
  transaction: Transaction,
  producer: string,
  sequence: number,
): Promise<SendResult[] | undefined> {
  const [row] = await transaction.query<{ results: string }>(
    'SELECT results FROM transport.answers WHERE producer = $1 AND sequence = $2',
    [producer, sequence],
  );
  return row && decodeResults(row.results);
}

/** Returns about how much room they take. */
export function saveAnswers(
  transaction: Transaction,
  answers: readonly Answer[],
  nowMs: number,
): number {
  const rows = answers.map(({ producer, sequence, results }) => [
    producer,
    sequence % MAX_BATCHES_IN_FLIGHT,
    sequence,
    nowMs,
    encodeResults(results),
  ]);
  const latestPerSlot = new Map(rows.map((row) => [`${row[1]}:${row[0]}`, row]));
  transaction.defer({ bulk: UPSERT, rows: [...latestPerSlot.values()] });
  return rows.reduce((sum, row) => sum + ROW_BYTES + String(row[4]).length, 0);
}

export async function measureAnswers(database: Queryable): Promise<number> {
  const [row] = await database.query<{ bytes: number }>(
    `SELECT CAST(coalesce(sum(octet_length(results) + ${ROW_BYTES}), 0) AS BIGINT) AS bytes FROM transport.answers`,
  );
  return row!.bytes;
}

export function forgetAnswers(transaction: Transaction, beforeMs: number): void {
  transaction.defer({
    sql: 'DELETE FROM transport.answers WHERE written_ms < $1',
    parameters: [beforeMs],
  });
}

/** A stored answer holds runs: the messages of a batch mostly differ only in their rising ids. */
type Run =
  | [firstId: number, acceptedAtMs: number, receiverCount: number, length: number]
  | [code: string, message: string];

export function encodeResults(results: readonly SendResult[]): string {
  const runs: Run[] = [];
  for (const { receipt, refusal } of results) {
    const last = runs.at(-1);
    if (!receipt) runs.push([refusal!.code, refusal!.message]);
    else if (last?.length === 4 && continues(last, receipt)) last[3]++;
    else runs.push([Number(receipt.messageId), receipt.acceptedAtMs, receipt.receiverCount, 1]);
  }
  return JSON.stringify(runs);
}

function continues(
  [firstId, acceptedAtMs, receiverCount, length]: [number, number, number, number],
  receipt: Receipt,
): boolean {
  return (
    firstId + length === Number(receipt.messageId) &&
    acceptedAtMs === receipt.acceptedAtMs &&
    receiverCount === receipt.receiverCount
  );
}

export function decodeResults(text: string): SendResult[] {
  return (JSON.parse(text) as Run[]).flatMap((run): SendResult[] => {
    if (run.length === 2) return [{ refusal: { code: run[0], message: run[1] } }];
    const [firstId, acceptedAtMs, receiverCount, length] = run;
    return Array.from({ length }, (_, index) => ({
      receipt: { messageId: String(firstId + index), acceptedAtMs, receiverCount },
    }));
  });
}
