import type { Queryable } from '@entente/store';

/** Says that this replica is alive, and returns all that are, in one order for everyone. */
export async function beat(
  database: Queryable,
  replica: string,
  nowMs: number,
  silenceMs: number,
): Promise<string[]> {
  await database.query(
    'INSERT INTO commitment.replicas VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET seen_ms = $2',
    [replica, nowMs],
  );
  // One that died while the clock was ahead would otherwise keep its share until that time came.
  await database.query('DELETE FROM commitment.replicas WHERE seen_ms < $1 OR seen_ms > $2', [
    nowMs - silenceMs,
    nowMs + silenceMs,
  ]);
  const rows = await database.query<{ id: string }>('SELECT id FROM commitment.replicas');
  return rows.map(({ id }) => id).sort();
}

export async function leave(database: Queryable, replica: string): Promise<void> {
  await database.query('DELETE FROM commitment.replicas WHERE id = $1', [replica]);
}
