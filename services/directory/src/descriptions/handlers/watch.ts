import {
  Bell,
  onAbort,
  StatusError,
  type CallContext,
  type DescriptionEvent,
  type WatchDescriptionsRequest,
  type WatchDescriptionsResponse,
} from '@entente/contracts';
import type { Core } from '../core.js';
import { checkRange } from '../rules/checks.js';
import { Filter } from '../rules/filter.js';
import type { StoredEvent } from '../sql/events.js';
import { readHead } from '../sql/head.js';
import { stoppingError } from '../writer.js';

/** A watcher that nothing concerns is still told where it is, so that its cursor stays usable. */
const MAX_UNTOLD_EVENTS = 100;
const MAX_RESPONSE_BYTES = 1024 * 1024;

export async function* watchDescriptions(
  { feed, reader, settings, stopping }: Core,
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
  if (cursor < position) await feed.after(cursor);
  const bell = new Bell();
  const cleanUps = [
    feed.listen(bell.ring),
    onAbort(signal, bell.ring),
    onAbort(stopping, bell.ring),
  ];
  try {
    let told = cursor;
    yield { events: [], cursor };
    while (!signal.aborted) {
      if (stopping.aborted) throw stoppingError();
      if (cursor >= feed.position) {
        await bell.wait();
        continue;
      }
      const events: DescriptionEvent[] = [];
      let bytes = 0;
      for (const stored of await feed.after(cursor)) {
        cursor = stored.position;
        const event = seenThrough(filter, stored);
        if (!event) continue;
        events.push(event);
        if ((bytes += Buffer.byteLength(JSON.stringify(event))) > MAX_RESPONSE_BYTES) break;
      }
      if (events.length > 0 || cursor - told >= MAX_UNTOLD_EVENTS)
        yield { events, cursor: (told = cursor) };
    }
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

function seenThrough(
  filter: Filter,
  { position, before, after }: StoredEvent,
): DescriptionEvent | undefined {
  const [matched, matches] = [filter.matches(before), filter.matches(after)];
  if (!matched && !matches) return undefined;
  const kind = !matches ? 'REMOVED' : matched ? 'CHANGED' : 'ADDED';
  return {
    cursor: position,
    kind: `DESCRIPTION_EVENT_KIND_${kind}`,
    description: after ?? before!,
  };
}
