import { messageOf } from '@entente/contracts';
import { afterStepsBack, capTimes } from '@entente/runtime';
import { ANSWER_KEPT_MS, type StateContext } from './agent-state.js';
import { forgetAnswers } from './sql/answers.js';
import { giveUpExpired, sweepSome } from './sql/loose.js';
import { forgetEndedStates, lockHead } from './sql/agent-states.js';
import { LEASE_MS } from './upload.js';

/** Far longer than any replica takes to hear that a name has ended. */
const ENDED_STATE_KEPT_MS = 24 * 60 * 60_000;
/** Far longer than a client takes to find that the directory is back. */
const REPEATS_DUE_MS = 60_000;

export function sweeper(context: StateContext): () => Promise<void> {
  const { database, clock, log, stopping } = context;
  const startedMs = clock.elapsed();
  const mendTimes = afterStepsBack(clock, (nowMs) =>
    database.transaction(async (transaction) => {
      await lockHead(transaction);
      await capTimes(transaction, 'directory.state_spaces', 'ended_ms', nowMs);
      await capTimes(transaction, 'directory.state_answers', 'until_ms', nowMs + ANSWER_KEPT_MS);
      await capTimes(transaction, 'directory.state_loose', 'until_ms', nowMs + LEASE_MS);
    }),
  );
  return async () => {
    try {
      await mendTimes();
      await sweep(context, startedMs);
    } catch (error) {
      if (!stopping.aborted) log.warn({ cause: messageOf(error) }, 'could not sweep saved state');
    }
  };
}

/** Frees what nothing points to, in small commits. Replicas take turns on the head's lock. */
async function sweep(
  { database, clock, stopping }: StateContext,
  startedMs: number,
): Promise<void> {
  // A write whose answer was lost when we went away is repeated only now, however long that was.
  const isNew = clock.elapsed() - startedMs < REPEATS_DUE_MS;
  const answersUntilMs = isNew ? 0 : clock.now();
  await database.transaction(async (transaction) => {
    await lockHead(transaction);
    await giveUpExpired(transaction, clock.now());
    await forgetEndedStates(transaction, clock.now() - ENDED_STATE_KEPT_MS);
  });
  for (let hasMore = true; hasMore && !stopping.aborted;) {
    hasMore = await database.transaction(async (transaction) => {
      await lockHead(transaction);
      const hasForgotten = await forgetAnswers(transaction, answersUntilMs);
      return (await sweepSome(transaction)) || hasForgotten;
    });
    await database.reclaim();
    // SQLite's calls never yield to the sockets.
    await new Promise(setImmediate);
  }
}
