import type { TrafficFilter } from '../../src/views.js';
import { failureOf, stream } from '../api.js';
import type { Timeline } from './timeline.js';

const RETRY_MS = 1000;
/** The console says something every two seconds, so a longer silence is a dead connection. */
const SILENCE_MS = 15_000;

/** Fills the timeline, and connects again whenever it has to. Returns the way to stop. */
export function follow(timeline: Timeline, only: TrafficFilter | undefined): () => void {
  let attempt: AbortController;
  let timer: ReturnType<typeof setTimeout>;
  let isStopped = false;

  function after(delayMs: number, action: () => void): void {
    clearTimeout(timer);
    if (!isStopped) timer = setTimeout(action, delayMs);
  }

  async function connect(): Promise<void> {
    attempt = new AbortController();
    const expectMore = (): void => after(SILENCE_MS, () => attempt.abort());
    let cause: unknown;
    try {
      expectMore();
      const request = { sinceMs: timeline.resume(), only };
      for await (const update of stream('watchTraffic', request, attempt.signal)) {
        timeline.add(update);
        expectMore();
      }
    } catch (error) {
      cause = error;
    }
    if (!isStopped) timeline.interrupt(failureOf(cause));
    after(RETRY_MS, () => void connect());
  }

  void connect();
  return () => {
    isStopped = true;
    clearTimeout(timer);
    attempt.abort();
  };
}
