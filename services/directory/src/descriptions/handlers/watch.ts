import { overLimit } from '@entente/contracts';
import type {
  CallContext,
  DescriptionEvent,
  WatchDescriptionsRequest,
  WatchDescriptionsResponse,
} from '@entente/contracts';
import type { DescriptionsDeps } from '../deps.js';
import type { ReadLimits } from '../read-limits.js';
import { Filter } from '../rules/filter.js';
import type { StoredEvent } from '../sql/head.js';

type Deps = Pick<DescriptionsDeps, 'feed' | 'readLimits' | 'settings'>;

/** A watcher that nothing concerns is still told where it is, so that its cursor stays usable. */
const MAX_UNTOLD_EVENTS = 100;
const MAX_RESPONSE_BYTES = 1024 * 1024;
const MAX_WATCHES = 10_000;
/** While this much waits for slow watchers, each gets one event at a time. */
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;

export async function* watchDescriptions(
  deps: Deps,
  request: WatchDescriptionsRequest,
  { signal }: CallContext,
): AsyncGenerator<WatchDescriptionsResponse> {
  const { feed, readLimits, settings } = deps;
  const filter = Filter.of(request.query, settings);
  let cursor = await readLimits.inTurn(() => feed.startOf(request.cursor));
  const last = typeof request.cursor === 'number' ? feed.cursor : cursor;
  if (readLimits.watches >= MAX_WATCHES)
    throw overLimit(`this directory replica has ${MAX_WATCHES} watches open already`);
  readLimits.watches++;
  try {
    let told = cursor;
    yield { events: [], cursor };
    for await (const again of feed.wakeUps(signal)) {
      if (cursor >= feed.cursor) continue;
      again();
      const next = await readLimits.inTurn(() => nextEvents(deps, filter, cursor));
      const { events, bytes } = next;
      // A watcher that starts behind is told when it has caught up.
      const hasCaughtUp = cursor < last && next.cursor >= last;
      ({ cursor } = next);
      if (events.length === 0 && cursor - told < MAX_UNTOLD_EVENTS && !hasCaughtUp) continue;
      readLimits.unsentBytes += bytes;
      try {
        yield { events, cursor: (told = cursor) };
      } finally {
        readLimits.unsentBytes -= bytes;
      }
    }
  } finally {
    readLimits.watches--;
  }
}

async function nextEvents(
  { feed, readLimits }: Deps,
  filter: Filter,
  cursor: number,
): Promise<WatchDescriptionsResponse & { bytes: number }> {
  const maxBytes = readLimits.unsentBytes < MAX_UNSENT_BYTES ? MAX_RESPONSE_BYTES : 0;
  const events: DescriptionEvent[] = [];
  let bytes = 0;
  for (const stored of await feed.after(cursor)) {
    cursor = stored.position;
    const event = await seenThrough(filter, readLimits, stored);
    if (!event) continue;
    events.push(event);
    if ((bytes += Buffer.byteLength(JSON.stringify(event))) > maxBytes) break;
  }
  return { events, cursor, bytes };
}

async function seenThrough(
  filter: Filter,
  limits: ReadLimits,
  { position, before, after }: StoredEvent,
): Promise<DescriptionEvent | undefined> {
  const matched = await filter.matches(before, limits);
  const matches = await filter.matches(after, limits);
  if (!matched && !matches) return undefined;
  const kind = !matches ? 'REMOVED' : matched ? 'CHANGED' : 'ADDED';
  return {
    cursor: position,
    kind: `DESCRIPTION_EVENT_KIND_${kind}`,
    description: after ?? before!,
  };
}
