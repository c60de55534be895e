import type { Queryable } from '@entente/store';

const FORGOTTEN_AT_ONCE = 5000;

export async function findAnswer<T>(
  database: Queryable,
  stateId: string,
  request: string,
): Promise<T | undefined> {
  const [row] = await database.query<{ answer: string }>(
    'SELECT answer FROM directory.state_answers WHERE space = $1 AND request = $2',
    [stateId, request],
  );
  return row && (JSON.parse(row.answer) as T);
}

export async function saveAnswer(
  transaction: Queryable,
  stateId: string,
  request: string,
  untilMs: number,
  answer: object,
): Promise<void> {
  await transaction.query('INSERT INTO directory.state_answers VALUES ($1, $2, $3, $4)', [
    stateId,
    request,
    untilMs,
    JSON.stringify(answer),
  ]);
}

export async function countAnswers(database: Queryable): Promise<number> {
  const sql = 'SELECT count(*) AS count FROM directory.state_answers';
  return (await database.query<{ count: number }>(sql))[0]!.count;
}

/** Forgets some of those whose time is up, and says whether there were any. */
export async function forgetAnswers(transaction: Queryable, nowMs: number): Promise<boolean> {
  const [row] = await transaction.query<{ last: number | null }>(
    `SELECT max(until_ms) AS last FROM (
       SELECT until_ms FROM directory.state_answers WHERE until_ms <= $1 ORDER BY until_ms LIMIT $2
     ) AS oldest`,
    [nowMs, FORGOTTEN_AT_ONCE],
  );
  if (row!.last === null) return false;
  await transaction.query('DELETE FROM directory.state_answers WHERE until_ms <= $1', [row!.last]);
  return true;
}
