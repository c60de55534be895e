import type { TrafficFilter } from '../../src/views.js';
import { failureOf, stream } from '../api.js';
import type { Timeline } from './timeline.js';

const RETRY_MS = 1000;

/** Fills the timeline, and connects again whenever it has to. Returns the way to stop. */
export function follow(timeline: Timeline, only: TrafficFilter | undefined): () => void {
  const stopped = new AbortController();
  const { signal } = stopped;

  async function connect(): Promise<void> {
    if (signal.aborted) return;
    let cause: unknown;
    try {
      const request = { sinceMs: timeline.resume(), only };
      for await (const update of stream('watchTraffic', request, { signal })) timeline.add(update);
    } catch (error) {
      cause = error;
    }
    if (!signal.aborted) timeline.interrupt(failureOf(cause));
    setTimeout(() => void connect(), RETRY_MS);
  }

  void connect();
  return () => stopped.abort();
}
