import type { RefObject } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { useRedraw } from '../hooks.js';
import type { Item } from '../traffic/line.js';

export const ROW_HEIGHT = 40;
/** What the lanes' heads and the room under the last row take, as in diagram.css. */
const FRAME_HEIGHT = 56 + 12;
const SPARE_ROWS = 6;

export interface Scrolling {
  box: RefObject<HTMLDivElement | null>;
  width: number;
  /** The rows to draw are from `first` up to `last`. */
  first: number;
  last: number;
  /** Rounded up, so that a step of as many always scrolls. */
  rowsInSight: number;
  isAtEnd: boolean;
  onScroll: () => void;
  follow: () => void;
  /** Brings a row into sight, and keeps it there. */
  reveal: (index: number) => void;
}

/** Follows the latest row until the reader scrolls away, and then holds their place as rows come and go. */
export function useScrolling(rows: readonly Item[]): Scrolling {
  const box = useRef<HTMLDivElement>(null);
  const redraw = useRedraw();
  const place = useRef({ top: 0, isFollowing: true, rows }).current;
  const height = (box.current?.clientHeight ?? innerHeight) - FRAME_HEIGHT;
  const endTop = Math.max(0, rows.length * ROW_HEIGHT - height);

  if (place.rows !== rows && !place.isFollowing) {
    const key = place.rows[Math.floor(place.top / ROW_HEIGHT)]?.key;
    const index = rows.findIndex((row) => row.key === key);
    place.top = Math.max(index, 0) * ROW_HEIGHT + (place.top % ROW_HEIGHT);
  }
  place.rows = rows;
  place.top = place.isFollowing ? endTop : Math.min(place.top, endTop);

  const moveTo = (top: number, isFollowing: boolean): void => {
    Object.assign(place, { top, isFollowing });
    redraw();
  };
  /** Where the box was last put or seen. If it is elsewhere, the reader has moved it. */
  const known = useRef(0);
  const onScroll = (): void => {
    const { scrollTop, scrollLeft, scrollHeight, clientHeight, style } = box.current!;
    style.setProperty('--scrolled', `${scrollLeft}px`);
    if (Math.abs(scrollTop - known.current) < 1) return;
    known.current = scrollTop;
    moveTo(scrollTop, scrollTop + clientHeight >= scrollHeight - 2);
  };

  useLayoutEffect(() => {
    const element = box.current!;
    const sizes = new ResizeObserver(() => redraw());
    sizes.observe(element);
    return () => sizes.disconnect();
  }, []);
  useLayoutEffect(() => {
    // Setting it needlessly would stop a smooth scroll that is under way.
    if (Math.abs(place.top - known.current) < 1) return;
    box.current!.scrollTop = place.top;
    known.current = box.current!.scrollTop;
  });

  return {
    box,
    width: box.current?.clientWidth ?? 0,
    first: Math.max(0, Math.floor(place.top / ROW_HEIGHT) - SPARE_ROWS),
    last: Math.min(rows.length, Math.ceil((place.top + height) / ROW_HEIGHT) + SPARE_ROWS),
    rowsInSight: Math.ceil(height / ROW_HEIGHT) + 1,
    isAtEnd: place.top >= endTop - 2,
    onScroll,
    follow: () => moveTo(endTop, true),
    reveal(index) {
      const top = index * ROW_HEIGHT;
      const isInSight = top >= place.top && top + ROW_HEIGHT <= place.top + height;
      moveTo(isInSight ? place.top : Math.max(0, Math.floor(top - height / 2)), false);
    },
  };
}
