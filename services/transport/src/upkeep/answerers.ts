import type { Database } from '@entente/store';
import type { Committer } from '../log/committer.js';
import { countAnswerers, forgetAnswerers } from '../log/sql/answerers.js';
import type { Routes } from '../routing/routes.js';

/** About 30 MB, with their indexes. */
const MAX_ROWS = 200_000;
const ROWS_AT_ONCE = 5000;

/**
 * An agent that has ended loses its rows. At the limit, those that have the most lose their least
 * recently used, so none crowds out another.
 */
export async function trimAnswerers(
  committer: Committer<Routes>,
  database: Database,
): Promise<void> {
  const askers = await countAnswerers(database);
  if (askers.length === 0) return;
  const living = await committer.run(({ routes }) =>
    askers.filter(({ agentId }) => agentId === 0 || routes.agentsById.has(agentId)),
  );
  const shares = new Map<number, number>();
  let leftRows = MAX_ROWS;
  for (const { agentId, count } of living) {
    const share = Math.min(count, Math.floor(leftRows / (living.length - shares.size)));
    shares.set(agentId, share);
    leftRows -= share;
  }
  for (const { agentId, count } of askers)
    for (let over = count - (shares.get(agentId) ?? 0); over > 0; over -= ROWS_AT_ONCE)
      await committer.run(({ transaction }) =>
        forgetAnswerers(transaction, agentId, Math.min(over, ROWS_AT_ONCE)),
      );
}
