// A row of the outbox is one batch for the transport, numbered as a producer's are. So whichever
// replica sends it, and however often, the transport takes it once and gives the same receipts.
import { randomUUID } from 'node:crypto';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import type { Outgoing } from '../model/record.js';
import { decode, encode } from './encoding.js';
import type { Head } from './head.js';

export interface Batch {
  id: number;
  producer: string;
  sequence: number;
  messages: Outgoing[];
}

const BATCH_LENGTH = 512 * 1024;
/** The transport remembers a producer's last 8 answers. */
const SENT_AT_ONCE = 8;
const SENT_AT_ONCE_BYTES = 4 * 1024 * 1024;
/** The transport forgets an idle producer in the end, and then expects sequence 1. */
const NEW_ID_AFTER_IDLE_MS = 10 * 60_000;

const INSERT = bulkInsert('tasks.outbox', {
  id: 'bigint',
  producer: 'text',
  sequence: 'bigint',
  bytes: 'bigint',
  body: 'text',
});

export function queueMail(
  transaction: Transaction,
  head: Head,
  messages: Outgoing[],
  nowMs: number,
): void {
  if (messages.length === 0) return;
  const batches: { texts: string[]; length: number }[] = [];
  for (const text of messages.map(encode)) {
    if ((batches.at(-1)?.length ?? Infinity) + text.length > BATCH_LENGTH)
      batches.push({ texts: [], length: 0 });
    batches.at(-1)!.texts.push(text);
    batches.at(-1)!.length += text.length;
  }
  if (!head.producer || nowMs - head.producer.usedMs > NEW_ID_AFTER_IDLE_MS)
    head.producer = { id: randomUUID(), sequence: 0, usedMs: nowMs };
  const { producer } = head;
  producer.usedMs = nowMs;
  const rows = batches.map(({ texts, length }) => [
    ++head.lastBatch,
    producer.id,
    ++producer.sequence,
    length,
    `[${texts.join(',')}]`,
  ]);
  head.unsentBytes = batches.reduce((sum, { length }) => sum + length, head.unsentBytes ?? 0);
  transaction.defer({ bulk: INSERT, rows });
}

/** The oldest batches. None that follows them can have been sent. */
export async function readOutbox(database: Queryable): Promise<Batch[]> {
  const rows = await database.query<Omit<Batch, 'messages'> & { body: string }>(
    `SELECT id, producer, sequence, body FROM tasks.outbox WHERE id IN (
      SELECT id FROM (
        SELECT id, sum(bytes) OVER (ORDER BY id) - bytes AS bytes_before
        FROM (SELECT id, bytes FROM tasks.outbox ORDER BY id LIMIT $1) AS oldest
      ) AS summed WHERE bytes_before < $2
    ) ORDER BY id`,
    [SENT_AT_ONCE, SENT_AT_ONCE_BYTES],
  );
  return rows.map(({ body, ...batch }) => ({ ...batch, messages: decode(body) }));
}

/** Returns the ids of those that were still there. */
export async function deleteBatches(
  transaction: Queryable,
  head: Head,
  ids: number[],
): Promise<number[]> {
  if (ids.length === 0) return [];
  const rows = await transaction.query<{ id: number; bytes: number }>(
    'DELETE FROM tasks.outbox WHERE id = ANY($1) RETURNING id, bytes',
    [ids],
  );
  head.unsentBytes = rows.reduce((left, { bytes }) => left - bytes, head.unsentBytes ?? 0);
  return rows.map(({ id }) => id);
}

/**
 * Has a batch and its successors sent by a new producer, as the transport has forgotten theirs. A
 * batch that is gone was refused only because another replica had got far ahead of it.
 */
export async function renumber(transaction: Queryable, head: Head, batch: Batch): Promise<void> {
  const { id, producer, sequence } = batch;
  const renumbered = await transaction.query(
    `UPDATE tasks.outbox SET producer = $1, sequence = sequence - $2 WHERE producer = $3 AND id >= $4
      AND EXISTS (SELECT 1 FROM tasks.outbox WHERE id = $4) RETURNING 1`,
    [randomUUID(), sequence - 1, producer, id],
  );
  if (renumbered.length > 0 && head.producer?.id === producer) head.producer = undefined;
}
