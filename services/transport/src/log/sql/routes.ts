import { bulkUpsert, type Transaction } from '@entente/store';
import type { Route } from '../route.js';

const UPSERT = bulkUpsert(
  'transport.routes',
  { key: 'text' },
  { revision: 'bigint', body: 'text' },
);

/** A deleted route comes as undefined. */
export async function readRoutesAfter(
  transaction: Transaction,
  revision: number,
): Promise<[string, Route | undefined][]> {
  const rows = await transaction.query<{ key: string; body: string | null }>(
    'SELECT key, body FROM transport.routes WHERE revision > $1',
    [revision],
  );
  return rows.map(({ key, body }) => [
    key,
    body === null ? undefined : (JSON.parse(body) as Route),
  ]);
}

export async function saveRoutes(
  transaction: Transaction,
  revision: number,
  routes: ReadonlyMap<string, Route | undefined>,
): Promise<void> {
  await transaction.bulk(
    UPSERT,
    [...routes].map(([key, route]) => [key, revision, route ? JSON.stringify(route) : null]),
  );
}

export async function forgetDeletedRoutes(
  transaction: Transaction,
  afterRevision: number,
  upToRevision: number,
): Promise<void> {
  await transaction.query(
    'DELETE FROM transport.routes WHERE revision > $1 AND revision <= $2 AND body IS NULL',
    [afterRevision, upToRevision],
  );
}
