import { isIPv6 } from 'node:net';
import { LRUCache } from 'lru-cache';

const WINDOW_MS = 60_000;
const MAX_ENTRIES = 20_000;

/** Failures in the current minute, by key. When it is full the oldest entry goes, so nobody else is refused. */
export class FailureCounts {
  readonly #windows = new LRUCache<string, { failures: number; endsAtMs: number }>({
    max: MAX_ENTRIES,
  });

  constructor(private readonly maxFailures: number) {}

  /** 0 if another attempt may be made now. */
  waitMs(key: string, nowMs: number): number {
    const window = this.#windows.peek(key);
    return window && window.failures >= this.maxFailures ? Math.max(0, window.endsAtMs - nowMs) : 0;
  }

  add(key: string, nowMs: number): void {
    const window = this.#windows.peek(key);
    if (window && window.endsAtMs > nowMs) {
      window.failures++;
      return;
    }
    this.#windows.set(key, { failures: 1, endsAtMs: nowMs + WINDOW_MS });
  }
}

/** One IPv6 host usually has a whole /64 to choose from. */
export function peerOf(address: string): string {
  const bare = address.replace(/^\[|\]$|%.*/g, '').replace(/^::ffff:(?=\d+\.)/i, '');
  if (!isIPv6(bare)) return bare;
  const [front = [], back = []] = bare.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...front, ...Array<string>(8 - front.length - back.length).fill('0'), ...back];
  return groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':');
}
