import { useMemo } from 'preact/hooks';
import { setParams, type Params } from '../route.js';
import type { Timeline } from './timeline.js';

export interface Pause {
  /** What to show while paused. Nothing in it changes. */
  still: Timeline | undefined;
  /** How many messages have come since. */
  newer: number;
  toggle: () => void;
}

/** The URL says when the view was paused and what it had last seen, so any page can show the same. */
export function usePause(live: Timeline, params: Params, nowMs: number): Pause {
  const { paused = '', last = '' } = params;
  const atMs = /^\d{1,15}$/.test(paused) ? Number(paused) : undefined;
  // A page that has just opened makes it anew as the history comes, until that has passed the time.
  const progress = atMs && !live.has(last) && live.heardAtMs < atMs && live.items;
  const held = useMemo(() => {
    const still = atMs ? live.asOf(atMs, last) : undefined;
    const shown = new Set(still?.items.map(({ key }) => key));
    const newer = live.items.filter(({ kind, key }) => kind === 'message' && !shown.has(key));
    return still && { still, seenBefore: live.seen - newer.length };
  }, [live, atMs, last, progress]);
  return {
    still: held?.still,
    newer: held ? live.seen - held.seenBefore : 0,
    toggle: () =>
      setParams(held ? { paused: '', last: '' } : { paused: String(nowMs), last: live.lastKey }),
  };
}
