import { messageOf } from '@entente/contracts';
import type { StateContext } from './spaces.js';
import { forgetAnswers } from './sql/answers.js';
import { giveUpExpired, sweepSome } from './sql/loose.js';
import { forgetEndedSpaces, lockHead } from './sql/spaces.js';

/** Far longer than any replica takes to hear that a name has ended. */
const ENDED_SPACE_KEPT_MS = 24 * 60 * 60_000;

/** Frees what nothing points to, in small commits. Replicas take turns on the head's lock. */
export async function sweep({ database, clock, log, stopping }: StateContext): Promise<void> {
  try {
    await database.transaction(async (transaction) => {
      await lockHead(transaction);
      await giveUpExpired(transaction, clock.now());
      await forgetAnswers(transaction, clock.now());
      await forgetEndedSpaces(transaction, clock.now() - ENDED_SPACE_KEPT_MS);
    });
    for (let hasMore = true; hasMore && !stopping.aborted;) {
      hasMore = await database.transaction(async (transaction) => {
        await lockHead(transaction);
        return sweepSome(transaction);
      });
      await database.reclaim();
      // SQLite's calls never yield to the sockets.
      await new Promise(setImmediate);
    }
  } catch (error) {
    if (!stopping.aborted) log.warn({ cause: messageOf(error) }, 'could not sweep saved state');
  }
}
