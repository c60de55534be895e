import { onAbort, overLimit, StatusError, Wakeup } from '@entente/contracts';
import type {
  CallContext,
  DescriptionEvent,
  WatchDescriptionsRequest,
  WatchDescriptionsResponse,
} from '@entente/contracts';
import type { DescriptionsDeps } from '../deps.js';
import type { Feed } from '../feed.js';
import { inTurn } from '../read-limits.js';
import { checkRange } from '../rules/checks.js';
import { Filter } from '../rules/filter.js';
import type { StoredEvent } from '../sql/events.js';
import { readHead } from '../sql/head.js';
import { stoppingError } from '../writer.js';

/** A watcher that nothing concerns is still told where it is, so that its cursor stays usable. */
const MAX_UNTOLD_EVENTS = 100;
const MAX_RESPONSE_BYTES = 1024 * 1024;
const MAX_WATCHES = 10_000;
/** While this much waits for slow watchers, each gets one event at a time. */
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;

/** Over all the watches of the process. */
const open = { watches: 0, unsentBytes: 0 };

export async function* watchDescriptions(
  { feed, reader, settings, stopping }: DescriptionsDeps,
  request: WatchDescriptionsRequest,
  { signal }: CallContext,
): AsyncGenerator<WatchDescriptionsResponse> {
  const filter = Filter.of(request.query, settings);
  const { position } = await readHead(reader);
  let cursor = request.cursor ?? position;
  checkRange('the cursor', cursor, 0, Number.MAX_SAFE_INTEGER);
  if (cursor > position)
    throw new StatusError(
      'OUT_OF_RANGE',
      `the cursor ${cursor} is ahead of this directory, which may have been restored; search, and watch from that search's cursor`,
    );
  if (cursor < position) await inTurn(() => feed.after(cursor));
  if (open.watches >= MAX_WATCHES)
    throw overLimit(`this directory replica has ${MAX_WATCHES} watches open already`);
  open.watches++;
  const wakeup = new Wakeup();
  const cleanUps = [
    feed.listen(wakeup.notify),
    onAbort(signal, wakeup.notify),
    onAbort(stopping, wakeup.notify),
  ];
  try {
    let told = cursor;
    yield { events: [], cursor };
    while (!signal.aborted) {
      if (stopping.aborted) throw stoppingError();
      if (cursor >= feed.position) {
        await wakeup.wait();
        continue;
      }
      const next = await inTurn(() => nextEvents(feed, filter, cursor));
      const { events, bytes } = next;
      // A watcher that starts behind is told when it has caught up.
      const hasCaughtUp = cursor < position && next.cursor >= position;
      ({ cursor } = next);
      if (events.length === 0 && cursor - told < MAX_UNTOLD_EVENTS && !hasCaughtUp) continue;
      open.unsentBytes += bytes;
      try {
        yield { events, cursor: (told = cursor) };
      } finally {
        open.unsentBytes -= bytes;
      }
    }
  } finally {
    open.watches--;
    for (const cleanUp of cleanUps) cleanUp();
  }
}

async function nextEvents(
  feed: Feed,
  filter: Filter,
  cursor: number,
): Promise<WatchDescriptionsResponse & { bytes: number }> {
  const maxBytes = open.unsentBytes < MAX_UNSENT_BYTES ? MAX_RESPONSE_BYTES : 0;
  const events: DescriptionEvent[] = [];
  let bytes = 0;
  for (const stored of await feed.after(cursor)) {
    cursor = stored.position;
    const event = await seenThrough(filter, stored);
    if (!event) continue;
    events.push(event);
    if ((bytes += Buffer.byteLength(JSON.stringify(event))) > maxBytes) break;
  }
  return { events, cursor, bytes };
}

async function seenThrough(
  filter: Filter,
  { position, before, after }: StoredEvent,
): Promise<DescriptionEvent | undefined> {
  const [matched, matches] = [await filter.matches(before), await filter.matches(after)];
  if (!matched && !matches) return undefined;
  const kind = !matches ? 'REMOVED' : matched ? 'CHANGED' : 'ADDED';
  return {
    cursor: position,
    kind: `DESCRIPTION_EVENT_KIND_${kind}`,
    description: after ?? before!,
  };
}
