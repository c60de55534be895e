import { hasCode, messageOf, onAbort } from '@entente/contracts';
import type { StoredEvent } from '../../descriptions/sql/events.js';
import { letterTo, refusal, whileAsking } from '../asker.js';
import { post } from '../call.js';
import type { Desk } from '../desk.js';
import { digest } from '../digest.js';
import {
  advanceWatches,
  deleteWatches,
  oldestPosition,
  readWatches,
  type Watch,
} from '../sql/watches.js';
import { newsIn, tell, withoutOrphans } from './news.js';

/** For work that another replica left undone, and after a failure. */
const POLL_MS = 2000;

/**
 * Tells subscribers of the directory's changes, until it is stopping. Every replica does so, each
 * in order and with the same idempotency keys, so a subscriber hears each change once and in order.
 */
export async function followAdvertisements(desk: Desk): Promise<void> {
  const { feed, newsWakeup, stopping, clock, log } = desk;
  onAbort(stopping, newsWakeup.notify);
  const stopListening = feed.listen((events) => {
    if (!events || events.some(({ before, after }) => newsIn(before, after).length > 0))
      newsWakeup.notify();
  });
  while (!stopping.aborted) {
    try {
      while (!stopping.aborted && (await tellNext(desk)));
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'could not tell of changed advertisements');
    }
    const cancel = clock.after(POLL_MS, newsWakeup.notify);
    await newsWakeup.wait();
    cancel();
  }
  stopListening();
}

/** Says whether there may be more. */
async function tellNext(desk: Desk): Promise<boolean> {
  const from = await oldestPosition(desk.reader);
  if (from === undefined || from >= desk.feed.position) return false;
  // One that was added meanwhile, and is further behind, gets the next round.
  let watches = (await readWatches(desk.reader)).filter(({ position }) => position >= from);
  let events: readonly StoredEvent[];
  try {
    events = await desk.feed.after(from);
  } catch (error) {
    if (!hasCode(error, 'OUT_OF_RANGE')) throw error;
    for (const watch of watches.filter(({ position }) => position === from))
      await giveUp(desk, watch, new Error('changes have been missed; subscribe again'));
    return true;
  }
  const changes = events
    .map(({ position, before, after }) => ({ position, news: newsIn(before, after) }))
    .filter(({ news }) => news.length > 0);
  if (changes.length > 0) watches = await withoutOrphans(desk, watches);
  for (const { position, news } of changes) {
    const told = watches.map(async (watch) => {
      const error = watch.position < position && (await tell(desk, watch, news, String(position)));
      return error ? giveUp(desk, watch, error).then(() => []) : [watch];
    });
    watches = (await Promise.all(told)).flat();
  }
  const ids = watches.map(({ id }) => id);
  await desk.database.transaction((transaction) =>
    advanceWatches(transaction, ids, events.at(-1)!.position),
  );
  return true;
}

/** A subscription with a gap must not go on as if it were whole. */
async function giveUp(desk: Desk, { id, details: { asker } }: Watch, cause: Error): Promise<void> {
  const options = { ...whileAsking(asker), idempotencyKey: digest(`end ${id}`) };
  if (!hasCode(cause, 'NOT_FOUND'))
    await post(desk, letterTo(asker, refusal('error', cause.message), options));
  await desk.database.transaction((transaction) => deleteWatches(transaction, [id]));
}
