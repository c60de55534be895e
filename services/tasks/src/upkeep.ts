import { Aging, type Background } from '@entente/runtime';
import type { Draft } from './commit/draft.js';
import { failAbandoned } from './departures.js';
import type { TasksDeps } from './deps.js';
import { forgetBids } from './sql/bids.js';
import { BULLETINS, readHead } from './sql/head.js';
import { deleteKeys, expireKeys, forgetKeys } from './sql/keys.js';
import { deleteRecords, readOldestClosed } from './sql/records.js';

const POLL_MS = 1000;
const DEPARTURES_MS = 2000;
const FORGET_MS = 5000;
const AT_ONCE = 500;
const AT_ONCE_BYTES = 16 * 1024 * 1024;
const BULLETINS_KEPT_BYTES = 32 * 1024 * 1024;

/** Starts the work that every replica does unasked. */
export function startUpkeep({ repeat }: Background, deps: TasksDeps): void {
  const { clock, database, feed, settings, writer, stopping } = deps;
  const aging = new Aging(clock);
  async function forget(): Promise<void> {
    await writer.run(({ head, nowMs }) => {
      // An idle platform writes nothing for it.
      if (head.closedBytes + head.keyCount + head.openBytes > 0)
        head.agedMs = aging.advance(head.agedMs ?? nowMs);
      else head.agedMs = undefined;
    });
    while (!stopping.aborted && (await writer.run(forgetSome)));
    await database.reclaim();
  }
  repeat(POLL_MS, async () => {
    await feed.poll();
    const head = await readHead(database);
    if (writer.doubts(head)) await writer.run(() => {});
    if (head.closedBytes > settings.taskHistorySize) await forget();
  });
  repeat(DEPARTURES_MS, () => failAbandoned(deps));
  repeat(Math.min(FORGET_MS, settings.taskRetention), forget);
}

/** Says whether there is more to forget. */
async function forgetSome(draft: Draft): Promise<boolean> {
  const { transaction, head, settings } = draft;
  const agedMs = head.agedMs ?? 0;
  const beforeMs = agedMs - settings.taskRetention;
  const gone = [];
  let freed = 0;
  for (const { task, bytes } of await readOldestClosed(transaction, AT_ONCE)) {
    const isKept = task.closedMs! >= beforeMs && head.closedBytes <= settings.taskHistorySize;
    if (isKept || freed > AT_ONCE_BYTES) break;
    if (!draft.forget(task.id)) continue;
    gone.push(task);
    freed += bytes;
    head.closedBytes -= bytes;
  }
  if (gone.length > 0) {
    const ids = gone.map(({ id }) => id);
    const given = gone.filter(({ key }) => key);
    const madeUp = gone.filter(({ key }) => !key);
    deleteRecords(transaction, ids);
    expireKeys(transaction, given, draft.nowMs);
    deleteKeys(transaction, madeUp);
  }
  const keys = await forgetKeys(transaction, agedMs - settings.taskKeyWindow, AT_ONCE);
  head.keyCount -= keys;
  // An award that came in time may wait for a bidder that is away.
  const bidBytes = await forgetBids(transaction, beforeMs, AT_ONCE);
  head.openBytes -= bidBytes;
  await BULLETINS.trim(transaction, head, BULLETINS_KEPT_BYTES);
  return gone.length + keys + bidBytes > 0;
}
