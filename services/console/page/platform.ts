import { createContext } from 'preact';
import { useContext, useEffect, useMemo, useRef } from 'preact/hooks';
import type { Backlog, Health, Status, TrafficFilter } from '../src/views.js';
import { useIsVisible, usePoll, useRedraw } from './hooks.js';
import { Timeline } from './traffic/timeline.js';
import { follow } from './traffic/follow.js';
import { WINDOW_MS } from './traffic/rates.js';

export interface Sample<T> {
  atMs: number;
  value: T;
}

/** What every view may know, and what is gathered whichever view is open. */
export interface Platform {
  status: Status;
  /** The console does not answer, so the status is only the last that was known. */
  isLost: boolean;
  /** The platform's time, which the browser's need not match. */
  now: () => number;
  /** Undefined for a caller who may not see traffic. */
  timeline: Timeline | undefined;
  /** Undefined while it is not known. */
  backlog: Backlog | undefined;
  backlogs: Sample<number>[];
  healths: Sample<Health[]>[];
}

export const PlatformContext = createContext<Platform | undefined>(undefined);

export function usePlatform(): Platform {
  return useContext(PlatformContext)!;
}

export function useGathering(status: Status, isLost: boolean): Platform {
  const offsetMs = useMemo(() => status.nowMs - Date.now(), [status]);
  const now = (): number => Date.now() + offsetMs;
  const polled = usePoll('getBacklog', {});
  const backlog = isLost || polled.failure ? undefined : polled.value;
  return {
    status,
    isLost,
    now,
    timeline: useTimeline(status, status.maySeeTraffic),
    backlog,
    backlogs: useSamples(backlog, backlog?.waiting, now),
    healths: useSamples(status, status.health, now),
  };
}

function useSamples<T>(source: unknown, value: T | undefined, now: () => number): Sample<T>[] {
  const samples = useRef<Sample<T>[]>([]);
  return useMemo(() => {
    const atMs = now();
    if (value !== undefined)
      samples.current = [
        ...samples.current.filter((sample) => sample.atMs > atMs - WINDOW_MS),
        { atMs, value },
      ];
    return samples.current;
  }, [source]);
}

/** A page that is out of sight stops watching, if the history can fill it in afterwards. */
export function useTimeline(
  status: Status,
  isWanted: boolean,
  only?: TrafficFilter,
): Timeline | undefined {
  const timeline = useMemo(
    () => (isWanted ? new Timeline() : undefined),
    [isWanted, JSON.stringify(only)],
  );
  const isWatching = useIsVisible() || !status.keepsHistory;
  useEffect(
    () => (timeline && isWatching ? follow(timeline, only) : undefined),
    [timeline, isWatching],
  );
  return timeline;
}

/** Draws again as traffic comes. */
export function useChangesOf(timeline: Timeline | undefined): void {
  const redraw = useRedraw();
  useEffect(() => {
    redraw();
    return timeline?.listen(redraw);
  }, [timeline]);
}

/** The platform's time, anew each second. */
export function useNow(): number {
  const redraw = useRedraw();
  useEffect(() => {
    const timer = setInterval(redraw, 1000);
    return () => clearInterval(timer);
  }, []);
  return usePlatform().now();
}
