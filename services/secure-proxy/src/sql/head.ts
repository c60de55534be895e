import type { Aging } from '@entente/runtime';
import type { Queryable, Transaction } from '@entente/store';

interface Head {
  nextDenial: number;
  /** The size of the bodies of all denials. */
  denialBytes: number;
  /** Rises with each change to a protection. */
  revision: number;
}

/** The row whose lock orders the changes to protections, and the audit. */
export async function lockHead(transaction: Transaction): Promise<Head> {
  const [head] = await transaction.query<Head>(
    `SELECT next_denial AS "nextDenial", denial_bytes AS "denialBytes", revision
     FROM proxy.head FOR UPDATE`,
  );
  return head!;
}

export async function readRevision(database: Queryable): Promise<number> {
  const [head] = await database.query<Pick<Head, 'revision'>>('SELECT revision FROM proxy.head');
  return head!.revision;
}

export async function saveRevision(transaction: Transaction, revision: number): Promise<void> {
  await transaction.query('UPDATE proxy.head SET revision = $1', [revision]);
}

/** The time by which denials are forgotten. At first it is that of the latest. */
export async function advanceAging(
  transaction: Transaction,
  aging: Aging,
  nowMs: number,
): Promise<number> {
  const [head] = await transaction.query<{ agedMs: number | null }>(
    `SELECT coalesce(aged_ms, (SELECT denied_ms FROM proxy.denials ORDER BY id DESC LIMIT 1)) AS "agedMs"
     FROM proxy.head FOR UPDATE`,
  );
  const agedMs = aging.advance(head!.agedMs ?? nowMs);
  if (head!.agedMs !== null)
    await transaction.query('UPDATE proxy.head SET aged_ms = $1', [agedMs]);
  return agedMs;
}
