import { withStoreErrors, type ServiceContext } from '@entente/runtime';
import { Continuity, type Database, type Transaction } from '@entente/store';
import type { ProxyStore } from './deps.js';
import { skipCounters } from './sql/casa-counters.js';
import { lockHead } from './sql/head.js';
import { makeAllKeysDue } from './sql/protections.js';

/** No transaction runs on a store that has gone back until that has been dealt with. */
export function openStore(database: Database, { clock, log }: ServiceContext): ProxyStore {
  const store = withStoreErrors(database);
  let continuity = new Continuity(database);

  async function recover(transaction: Transaction): Promise<void> {
    await lockHead(transaction);
    // No replica knows every number that was taken, so with no memory, each move counts as a loss.
    continuity = new Continuity(database);
    if (!(await continuity.wentBack(transaction, 0))) return;
    log.warn(
      "the proxy's store may have gone back, so CASA's numbers skip ahead and mail gets new signing keys",
    );
    await skipCounters(transaction, clock.now());
    // The new revision also has every replica load the rules again.
    await makeAllKeysDue(transaction);
  }

  return {
    query: (sql, parameters) => store.query(sql, parameters),
    transaction: (work) =>
      store.transaction(async (transaction) => {
        if (continuity.isInDoubt(0)) await recover(transaction);
        return work(transaction);
      }),
  };
}
