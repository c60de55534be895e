// Bounds on what a service stores, and on how much of it one call lists.
import { invalid, shown } from '@entente/contracts';
import type { Queryable } from '@entente/store';
import type { Clock } from '../time/clock.js';

const MAX_PAGE_SIZE = 1000;
/** A replica measures again once it has added this part, and so learns what the others have. */
const MEASURED_EVERY = 1 / 16;
const MEASURE_WHEN_FULL_MS = 500;

/** A limit on what is stored that must not be evicted, where measuring it is too slow for each write. */
export class Quota {
  #measured = 0;
  #added = Infinity;
  #fullUntilMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly max: number,
    private readonly measure: (source: Queryable) => Promise<number>,
  ) {}

  /** Something has been deleted, so a refusal is worth measuring again at once. */
  noteFreed(): void {
    this.#fullUntilMs = 0;
  }

  /** Says whether there is room for this much more, and if so counts it. */
  async take(source: Queryable, amount: number): Promise<boolean> {
    const { max } = this;
    const fits = (): boolean => this.#measured + this.#added + amount <= max;
    if (!fits() || this.#added > max * MEASURED_EVERY) {
      if (!fits() && this.clock.elapsed() < this.#fullUntilMs) return false;
      this.#measured = await this.measure(source);
      this.#added = 0;
      if (!fits()) {
        this.#fullUntilMs = this.clock.elapsed() + MEASURE_WHEN_FULL_MS;
        return false;
      }
    }
    this.#added += amount;
    return true;
  }
}

/** Reads a request for a page of a list whose tokens are numbers. `after` is 0 for the first page. */
export function numberedPage(
  { pageSize, pageToken }: { pageSize: number; pageToken: string },
  defaultSize = MAX_PAGE_SIZE,
): { after: number; size: number } {
  if (!/^\d{0,15}$/.test(pageToken))
    throw invalid(`the page token ${shown(pageToken)} is not one that this call gave`);
  return { after: Number(pageToken), size: Math.min(pageSize || defaultSize, MAX_PAGE_SIZE) };
}
