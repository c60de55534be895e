import { hasCode, messageOf, onAbort } from '@entente/contracts';
import type { StoredEvent } from '../../descriptions/sql/head.js';
import { digest, letterTo, refusal, whileAsking } from '../asker.js';
import { post } from '../call.js';
import type { FacilitatorDeps } from '../deps.js';
import { advanceWatches, deleteWatches, oldestPosition, readWatches } from '../sql/watches.js';
import type { Watch } from '../sql/watches.js';
import { newsIn, tell, withoutOrphans } from './news.js';

/** For work that another replica left undone, and after a failure. */
const POLL_MS = 2000;

/**
 * Tells subscribers of the directory's changes, until it is stopping. Every replica does so, each
 * in order and with the same idempotency keys, so a subscriber hears each change once and in order.
 */
export async function followAdvertisements(deps: FacilitatorDeps): Promise<void> {
  const { entryEvents, newsWakeup, stopping, clock, log } = deps;
  onAbort(stopping, newsWakeup.notify);
  entryEvents.listen((events) => {
    if (!events || events.some(({ before, after }) => newsIn(before, after).length > 0))
      newsWakeup.notify();
  });
  while (!stopping.aborted) {
    try {
      while (!stopping.aborted && (await tellNext(deps)));
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'could not tell of changed advertisements');
    }
    const cancel = clock.after(POLL_MS, newsWakeup.notify);
    await newsWakeup.wait();
    cancel();
  }
}

/** Says whether there may be more. */
async function tellNext(deps: FacilitatorDeps): Promise<boolean> {
  const from = await oldestPosition(deps.reader);
  if (from === undefined || from >= deps.feed.cursor) return false;
  // One that was added meanwhile, and is further behind, gets the next round.
  let watches = (await readWatches(deps.reader)).filter(({ position }) => position >= from);
  let events: readonly StoredEvent[];
  try {
    events = await deps.feed.after(from);
  } catch (error) {
    if (!hasCode(error, 'OUT_OF_RANGE')) throw error;
    for (const watch of watches.filter(({ position }) => position === from))
      await giveUp(deps, watch, new Error('changes have been missed; subscribe again'));
    return true;
  }
  const changes = events
    .map(({ position, before, after }) => ({ position, news: newsIn(before, after) }))
    .filter(({ news }) => news.length > 0);
  if (changes.length > 0) watches = await withoutOrphans(deps, watches);
  for (const { position, news } of changes) {
    const told = watches.map(async (watch) => {
      const error = watch.position < position && (await tell(deps, watch, news, String(position)));
      return error ? giveUp(deps, watch, error).then(() => []) : [watch];
    });
    watches = (await Promise.all(told)).flat();
  }
  const ids = watches.map(({ id }) => id);
  await deps.database.transaction((transaction) =>
    advanceWatches(transaction, ids, events.at(-1)!.position),
  );
  return true;
}

/** A subscription with a gap must not go on as if it were whole. */
async function giveUp(
  deps: FacilitatorDeps,
  { id, details: { asker } }: Watch,
  cause: Error,
): Promise<void> {
  const options = { ...whileAsking(asker), idempotencyKey: digest(`end ${id}`) };
  if (!hasCode(cause, 'NOT_FOUND'))
    await post(deps, letterTo(asker, refusal('error', cause.message), options));
  await deps.database.transaction((transaction) => deleteWatches(transaction, [id]));
}
