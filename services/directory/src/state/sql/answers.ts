import type { Queryable } from '@entente/store';

export async function findAnswer<T>(
  database: Queryable,
  space: string,
  request: string,
): Promise<T | undefined> {
  const [row] = await database.query<{ answer: string }>(
    'SELECT answer FROM directory.state_answers WHERE space = $1 AND request = $2',
    [space, request],
  );
  return row && (JSON.parse(row.answer) as T);
}

export async function saveAnswer(
  transaction: Queryable,
  space: string,
  request: string,
  untilMs: number,
  answer: object,
): Promise<void> {
  await transaction.query('INSERT INTO directory.state_answers VALUES ($1, $2, $3, $4)', [
    space,
    request,
    untilMs,
    JSON.stringify(answer),
  ]);
}

export async function forgetAnswers(transaction: Queryable, nowMs: number): Promise<void> {
  await transaction.query('DELETE FROM directory.state_answers WHERE until_ms <= $1', [nowMs]);
}
