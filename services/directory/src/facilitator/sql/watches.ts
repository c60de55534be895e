import type { Queryable, Transaction } from '@entente/store';
import type { Asker, Keys } from '../asker.js';

/** One agent's subscription to advertisements. */
export interface Watch extends Keys {
  id: string;
  /** The last of the directory's events that it has been told of. */
  position: number;
  /** Stored as JSON. */
  details: {
    asker: Asker;
    /** The transport's id of the subscriber, whose name may pass to another. */
    agentId: string;
    template: string;
  };
}

export async function readWatches(source: Queryable): Promise<Watch[]> {
  const rows = await source.query<Omit<Watch, 'details'> & { details: string }>(
    'SELECT id, owner, asked_as AS "askedAs", position, details FROM directory.advertisement_watches',
  );
  return rows.map((row) => ({ ...row, details: JSON.parse(row.details) as Watch['details'] }));
}

/** Undefined if nobody subscribes. */
export async function oldestPosition(source: Queryable): Promise<number | undefined> {
  const [row] = await source.query<{ position: number | null }>(
    'SELECT min(position) AS position FROM directory.advertisement_watches',
  );
  return row?.position ?? undefined;
}

/** It replaces the owner's earlier one under the same label. */
export async function saveWatch(
  transaction: Transaction,
  { id, owner, askedAs, position, details }: Watch,
): Promise<void> {
  await transaction.query(
    'DELETE FROM directory.advertisement_watches WHERE owner = $1 AND asked_as = $2',
    [owner, askedAs],
  );
  await transaction.query(
    'INSERT INTO directory.advertisement_watches VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING',
    [id, owner, askedAs, position, JSON.stringify(details)],
  );
}

export async function advanceWatches(
  transaction: Transaction,
  ids: string[],
  position: number,
): Promise<void> {
  await transaction.query(
    'UPDATE directory.advertisement_watches SET position = $2 WHERE id = ANY($1) AND position < $2',
    [ids, position],
  );
}

export async function deleteWatches(transaction: Transaction, ids: string[]): Promise<void> {
  await transaction.query('DELETE FROM directory.advertisement_watches WHERE id = ANY($1)', [ids]);
}

/** Those under this label, or with none, all of the owner's. Gives who had asked for each. */
export async function deleteAskedFor(
  transaction: Transaction,
  { owner, askedAs }: Keys,
): Promise<Asker[]> {
  const rows = await transaction.query<{ details: string }>(
    `DELETE FROM directory.advertisement_watches
     WHERE owner = $1 AND ($2 = '' OR asked_as = $2) RETURNING details`,
    [owner, askedAs],
  );
  return rows.map(({ details }) => (JSON.parse(details) as Watch['details']).asker);
}
