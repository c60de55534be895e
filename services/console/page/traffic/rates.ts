import type { Gap } from '../../src/views.js';

export const WINDOW_MS = 5 * 60_000;
export const BUCKET_MS = 2000;

export interface Bucket {
  shown: number;
  leftOut: number;
  /** How long each reply took. */
  replyMs: number[];
}

/** Counts of traffic by its time of acceptance, for the last few minutes. */
export class Rates {
  readonly #buckets = new Map<number, Bucket>();
  #nowMs = 0;

  advance(nowMs: number): void {
    this.#nowMs = nowMs;
    for (const startMs of this.#buckets.keys())
      if (Math.abs(nowMs - startMs) > WINDOW_MS + BUCKET_MS) this.#buckets.delete(startMs);
  }

  addMessage(atMs: number, replyMs: number | undefined): void {
    const bucket = this.#bucketAt(atMs);
    bucket.shown++;
    if (replyMs !== undefined) bucket.replyMs.push(replyMs);
  }

  /** It is not known just when they passed, so they are spread evenly. */
  addGap({ count, fromMs, atMs }: Gap): void {
    const spanMs = atMs + 1 - fromMs;
    const lastMs = Math.min(atMs, this.#nowMs + WINDOW_MS);
    for (let ms = Math.max(fromMs, this.#nowMs - WINDOW_MS); ms <= lastMs;) {
      const nextMs = Math.min(startOf(ms) + BUCKET_MS, atMs + 1);
      this.#bucketAt(ms).leftOut += (count * (nextMs - ms)) / spanMs;
      ms = nextMs;
    }
  }

  /** The buckets of this long up to now, oldest first, without the one that is still filling. */
  latest(spanMs: number, nowMs: number): (Bucket & { atMs: number })[] {
    // Gaps are told twice a second.
    const endMs = startOf(nowMs - 700);
    return Array.from({ length: Math.ceil(spanMs / BUCKET_MS) }, (_, index) => {
      const startMs = endMs - (index + 1) * BUCKET_MS;
      return { ...(this.#buckets.get(startMs) ?? emptyBucket()), atMs: startMs + BUCKET_MS };
    }).reverse();
  }

  #bucketAt(atMs: number): Bucket {
    const bucket = this.#buckets.get(startOf(atMs)) ?? emptyBucket();
    this.#buckets.set(startOf(atMs), bucket);
    return bucket;
  }
}

function startOf(atMs: number): number {
  return atMs - (atMs % BUCKET_MS);
}

function emptyBucket(): Bucket {
  return { shown: 0, leftOut: 0, replyMs: [] };
}

export function perSecond(buckets: readonly Bucket[]): { all: number; leftOut: number } {
  const rate = (count: (bucket: Bucket) => number): number =>
    (1000 * buckets.reduce((sum, bucket) => sum + count(bucket), 0)) / (buckets.length * BUCKET_MS);
  return { all: rate(({ shown, leftOut }) => shown + leftOut), leftOut: rate((b) => b.leftOut) };
}

export function quantile(values: readonly number[], share: number): number | null {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1] ?? null;
}
