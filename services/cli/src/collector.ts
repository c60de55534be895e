import { constants, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

/** About how much garbage may gather between two full collections, within the shares below. */
const GARBAGE_BYTES = 25e6;
const LEAST_PERCENT = 30;
const MOST_PERCENT = 125;

/**
 * Keeps garbage from taking most of a platform's memory: under load, the peak is over a quarter
 * lower. Node has no other way to give these flags to a command that npm has installed.
 */
export function tuneGarbageCollector(): void {
  // Mail in flight outlives a collection or two, so V8 would take all later mail for long-lived.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Few young objects survive, so further threads shorten no pause, and add a tenth to a message's cost.
  setFlagsFromString('--no-parallel-scavenge');
  limitHeapGrowth();
}

/**
 * V8 would let garbage grow to several times what is live, which a heap that holds thousands of
 * connections must not. A small one must: held to the least share, it is collected in full several
 * times a second under load, and a message takes a fifth more processor time.
 */
function limitHeapGrowth(): void {
  const setFor = (liveBytes: number): void => {
    const percent = Math.round((100 * GARBAGE_BYTES) / liveBytes);
    const bounded = Math.min(MOST_PERCENT, Math.max(LEAST_PERCENT, percent));
    setFlagsFromString(`--heap-growing-percent=${bounded}`);
  };
  setFor(getHeapStatistics().used_heap_size);
  new PerformanceObserver((list) => {
    const kinds = list
      .getEntries()
      .map((entry) => (entry as { detail?: { kind: number } }).detail?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR))
      setFor(getHeapStatistics().used_heap_size);
  }).observe({ entryTypes: ['gc'] });
}
