import { CLOCK_SLACK_MS } from '@entente/runtime';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import type { Run } from '../rules/entry.js';

const UPSERT = bulkUpsert(
  'directory.runs',
  { agent: 'text', id: 'text' },
  { until_ms: 'bigint', commands: 'text', set_ms: 'bigint' },
);

export async function readRuns(database: Queryable, key: string): Promise<Run[]> {
  const rows = await database.query<Omit<Run, 'commands'> & { commands: string }>(
    'SELECT id, until_ms AS "untilMs", set_ms AS "setMs", commands FROM directory.runs WHERE agent = $1',
    [key],
  );
  return rows.map(({ commands, ...row }) => ({
    ...row,
    ...(JSON.parse(commands) as Pick<Run, 'commands' | 'isDeregistered'>),
  }));
}

export interface RunsChange {
  before: readonly Run[];
  after: readonly Run[];
}

export async function saveRuns(
  transaction: Transaction,
  changes: ReadonlyMap<string, RunsChange>,
  nowMs: number,
): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const [key, { before, after }] of changes) {
    const [unchanged, kept] = [new Set(before), new Set(after.map(({ id }) => id))];
    const ended = before.map(({ id }) => id).filter((id) => !kept.has(id));
    if (ended.length > 0)
      await transaction.query('DELETE FROM directory.runs WHERE agent = $1 AND id = ANY($2)', [
        key,
        ended,
      ]);
    for (const { id, untilMs, setMs, ...rest } of after.filter((run) => !unchanged.has(run))) {
      // It may have been read before the upkeep mended it, after a step back of the clock.
      const aheadMs = setMs > nowMs + CLOCK_SLACK_MS ? setMs - nowMs : 0;
      rows.push([key, id, untilMs - aheadMs, JSON.stringify(rest), setMs - aheadMs]);
    }
  }
  await transaction.bulk(UPSERT, rows);
}

/** The keys of agents that have a lease which has run out. */
export async function findLapsed(
  database: Queryable,
  nowMs: number,
  limit: number,
): Promise<string[]> {
  const rows = await database.query<{ agent: string }>(
    'SELECT agent FROM directory.runs WHERE until_ms <= $1 ORDER BY until_ms LIMIT $2',
    [nowMs, limit],
  );
  return [...new Set(rows.map(({ agent }) => agent))];
}
