import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import type { Route, RouteTable } from '../route.js';

const UPSERT = bulkUpsert('transport.routes', { key: 'text' }, { body: 'text' });
/** Between two pages, the replica's heartbeat gets its turn. */
const READ_AT_ONCE = 5000;

export async function loadRoutes(session: Queryable, routes: RouteTable): Promise<void> {
  for (let after = ''; ; await afterPendingInput()) {
    const rows = await session.query<{ key: string; body: string }>(
      'SELECT key, body FROM transport.routes WHERE key > $1 ORDER BY key LIMIT $2',
      [after, READ_AT_ONCE],
    );
    for (const { key, body } of rows) routes.set(key, JSON.parse(body) as Route);
    if (rows.length < READ_AT_ONCE) return;
    after = rows.at(-1)!.key;
  }
}

/** @param routes By key. One that has been deleted is undefined. */
export function saveRoutes(
  transaction: Transaction,
  routes: ReadonlyMap<string, Route | undefined>,
): void {
  const rows: [string, string][] = [];
  const deleted: string[] = [];
  for (const [key, route] of routes) {
    if (route) rows.push([key, JSON.stringify(route)]);
    else deleted.push(key);
  }
  transaction.defer({ bulk: UPSERT, rows });
  if (deleted.length > 0)
    transaction.defer({
      sql: 'DELETE FROM transport.routes WHERE key = ANY($1)',
      parameters: [deleted],
    });
}

/** Whether any agent belongs to a name of secure mode. */
export async function hasVerifiableNames(database: Queryable): Promise<boolean> {
  const sql = "SELECT 1 FROM transport.routes WHERE key LIKE 'name:%' LIMIT 1";
  return (await database.query(sql)).length > 0;
}
