import type { SendResult } from '@entente/contracts';
import { bulkUpsert, type Transaction } from '@entente/store';
import { decodeResults, encodeResults } from '../rules/results.js';

/** A producer's latest answers are kept in a ring of this many rows. */
export const MAX_BATCHES_IN_FLIGHT = 8;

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

export async function saveAnswers(
  transaction: Transaction,
  answers: readonly Answer[],
  nowMs: number,
): Promise<void> {
  const rows = answers.map(({ producer, sequence, results }) => [
    producer,
    sequence % MAX_BATCHES_IN_FLIGHT,
    sequence,
    nowMs,
    encodeResults(results),
  ]);
  const latestPerSlot = new Map(rows.map((row) => [`${row[1]}:${row[0]}`, row]));
  await transaction.bulk(UPSERT, [...latestPerSlot.values()]);
}

export async function forgetAnswers(transaction: Transaction, beforeMs: number): Promise<void> {
  await transaction.query('DELETE FROM transport.answers WHERE written_ms < $1', [beforeMs]);
}
