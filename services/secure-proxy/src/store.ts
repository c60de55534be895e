import { withStoreErrors, type ServiceContext } from '@entente/runtime';
import { Continuity, mayHaveGoneBack, skipAhead } from '@entente/store';
import type { Database, Transaction } from '@entente/store';
import type { ProxyStore } from './deps.js';
import { skipCounters } from './sql/casa-counters.js';
import { lockHead, readRevision, saveRevision } from './sql/head.js';
import { makeAllKeysDue } from './sql/protections.js';

/** No transaction runs on a store that has gone back until that has been dealt with. */
export function openStore(database: Database, { clock, log }: ServiceContext): ProxyStore {
  const store = withStoreErrors(database);
  const continuity = new Continuity(database);

  async function recover(transaction: Transaction): Promise<void> {
    const { revision } = await lockHead(transaction);
    const hasMoved = await mayHaveGoneBack(database, transaction);
    const wentBack = await continuity.wentBack(transaction, revision);
    // No replica knows every number that was taken, so for those each move counts as a loss.
    if (hasMoved || wentBack) await skipCounters(transaction, clock.now());
    if (!wentBack) return;
    log.warn(
      "the proxy's store has been restored or has failed over, so mail gets new signing keys",
    );
    await saveRevision(transaction, skipAhead(revision, clock.now()));
    // The new revision also has every replica load the rules again.
    await makeAllKeysDue(transaction);
  }

  return {
    query: (sql, parameters) => store.query(sql, parameters),
    noteRevision: async () => continuity.saw(await readRevision(store)),
    transaction: (work) =>
      store.transaction(async (transaction) => {
        if (continuity.isInDoubt(Infinity)) await recover(transaction);
        return work(transaction);
      }),
  };
}
