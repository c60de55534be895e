import { isIPv6 } from 'node:net';

const WINDOW_MS = 60_000;
const MAX_ENTRIES = 20_000;

/** Failures in the current minute, by key. When it is full the oldest entry goes, so nobody else is refused. */
export class FailureCounts {
  readonly #windows = new Map<string, { failures: number; endsAtMs: number }>();

  constructor(private readonly maxFailures: number) {}

  /** 0 if another attempt may be made now. */
  waitMs(key: string, nowMs: number): number {
    const window = this.#windows.get(key);
    return window && window.failures >= this.maxFailures ? Math.max(0, window.endsAtMs - nowMs) : 0;
  }

  add(key: string, nowMs: number): void {
    const window = this.#windows.get(key);
    if (window && window.endsAtMs > nowMs) {
      window.failures++;
      return;
    }
    this.#windows.delete(key);
    this.#windows.set(key, { failures: 1, endsAtMs: nowMs + WINDOW_MS });
    if (this.#windows.size > MAX_ENTRIES) this.#windows.delete(this.#windows.keys().next().value!);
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
