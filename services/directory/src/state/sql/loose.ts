import type { Queryable } from '@entente/store';

const SWEPT_AT_ONCE = 128;

export async function addLoose(
  transaction: Queryable,
  content: string,
  stateId: string,
  untilMs: number,
): Promise<void> {
  await transaction.query('INSERT INTO directory.state_loose VALUES ($1, $2, 0, $3)', [
    content,
    stateId,
    untilMs,
  ]);
}

/** False if the upload has been given up. */
export async function extendUpload(
  transaction: Queryable,
  content: string,
  bytes: number,
  untilMs: number,
): Promise<boolean> {
  const rows = await transaction.query(
    `UPDATE directory.state_loose SET bytes = $2, until_ms = $3
     WHERE content = $1 AND until_ms > 0 RETURNING content`,
    [content, bytes, untilMs],
  );
  return rows.length > 0;
}

/** False if the upload has been given up. */
export async function finishUpload(transaction: Queryable, content: string): Promise<boolean> {
  const rows = await transaction.query(
    'DELETE FROM directory.state_loose WHERE content = $1 AND until_ms > 0 RETURNING content',
    [content],
  );
  return rows.length > 0;
}

export async function giveUpUpload(transaction: Queryable, content: string): Promise<void> {
  await transaction.query('UPDATE directory.state_loose SET until_ms = 0 WHERE content = $1', [
    content,
  ]);
}

export async function giveUpExpired(transaction: Queryable, nowMs: number): Promise<void> {
  await transaction.query(
    'UPDATE directory.state_loose SET until_ms = 0 WHERE until_ms > 0 AND until_ms <= $1',
    [nowMs],
  );
}

export async function uploadSizes(database: Queryable, stateId: string): Promise<number[]> {
  const rows = await database.query<{ bytes: number }>(
    'SELECT bytes FROM directory.state_loose WHERE until_ms > 0 AND space = $1',
    [stateId],
  );
  return rows.map(({ bytes }) => bytes);
}

/** Deletes a little of what has been given up. False if there was none. */
export async function sweepSome(transaction: Queryable): Promise<boolean> {
  const rows = await transaction.query<{ content: string }>(
    `SELECT content FROM directory.state_loose WHERE until_ms = 0 LIMIT ${SWEPT_AT_ONCE}`,
  );
  if (rows.length === 0) return false;
  const contents = rows.map(({ content }) => content);
  await transaction.query(
    `DELETE FROM directory.state_chunks WHERE (content, position) IN (
       SELECT content, position FROM directory.state_chunks
       WHERE content = ANY($1) LIMIT ${SWEPT_AT_ONCE})`,
    [contents],
  );
  await transaction.query(
    `DELETE FROM directory.state_loose AS loose WHERE content = ANY($1) AND NOT EXISTS (
       SELECT 1 FROM directory.state_chunks AS chunk WHERE chunk.content = loose.content)`,
    [contents],
  );
  return true;
}
