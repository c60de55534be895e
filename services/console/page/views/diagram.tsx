import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { dialectName, sameName } from '../format.js';
import { setParams } from '../route.js';
import { describeGap, senderOf } from '../traffic/export.js';
import { Lanes, type Lane } from '../traffic/lanes.js';
import type { Item, Line, Outcome } from '../traffic/line.js';
import { keyOf } from '../traffic/timeline.js';
import { Arrow } from './diagram-arrow.js';
import { ROW_HEIGHT, useScrolling } from './diagram-scrolling.js';

const GUTTER = 104;
const LANE_WIDTH = { min: 90, max: 260 };
/** What a lane's head takes besides its name, as in diagram.css, and the most that it may take. */
const HEAD_WIDTH = { frame: 24, max: 400 };
const RULER = new OffscreenCanvas(1, 1).getContext('2d')!;
/** Past this many, the eye cannot follow a lifeline up to its name. */
const LANES_AT_A_GLANCE = 8;
/** Room for the labels that start at the last lane. */
const RIGHT_MARGIN = 60;

const STEPS: Record<string, number> = {
  ArrowDown: 1,
  ArrowUp: -1,
  Home: -Infinity,
  End: Infinity,
};

interface DiagramProps {
  rows: Item[];
  lines: Line[];
  chosen: Line | undefined;
  outcomeFor: (line: Line) => Outcome | undefined;
  nowMs: number;
  togglePause: () => void;
}

/** A sequence diagram, of which only the rows in sight are drawn. */
export function Diagram({
  rows,
  lines,
  chosen,
  outcomeFor,
  nowMs,
  togglePause,
}: DiagramProps): VNode {
  const earlier = useRef<Lanes | undefined>(undefined);
  const lanes = (earlier.current = useMemo(() => new Lanes(lines, earlier.current), [lines]));
  const scrolling = useScrolling(rows);
  const { first, last } = scrolling;
  const room = scrolling.width - GUTTER - RIGHT_MARGIN;
  const widths = widthsOf(lanes.all, room);
  const isCrowded = sum(widths) > room || lanes.all.length > LANES_AT_A_GLANCE;
  const xAt = (index: number): number =>
    GUTTER + sum(widths.slice(0, index)) + Math.floor(widths[index]! / 2);
  const xOf = (agent: string): number => xAt(lanes.indexOf(agent));
  const width = Math.max(scrolling.width, GUTTER + sum(widths) + RIGHT_MARGIN);
  const chosenAt = chosen ? rows.indexOf(chosen) : -1;
  useLayoutEffect(() => {
    if (chosenAt >= 0) scrolling.reveal(chosenAt);
  }, [chosen, chosenAt >= 0]);

  function onKeyDown(event: KeyboardEvent): void {
    const page = scrolling.rowsInSight;
    const step = { ...STEPS, PageDown: page, PageUp: -page }[event.key];
    if (event.key === ' ') {
      if (!event.repeat) togglePause();
    } else if (step === undefined) return;
    else {
      const at = chosenAt >= 0 ? lines.indexOf(chosen!) : lines.length;
      setParams({ message: lines[Math.max(0, Math.min(at + step, lines.length - 1))]!.key });
    }
    event.preventDefault();
  }

  return (
    <div class={isCrowded ? 'diagram crowded' : 'diagram'}>
      <div ref={scrolling.box} class="scroller" onScroll={scrolling.onScroll}>
        <div class="heads" style={{ width: `${width}px`, paddingLeft: `${GUTTER}px` }}>
          {lanes.all.map((lane, index) => (
            <Head key={lane.key} lane={lane} width={widths[index]!} />
          ))}
        </div>
        <div
          class="rows"
          style={{ width: `${width}px`, height: `${rows.length * ROW_HEIGHT}px` }}
          role="listbox"
          tabIndex={0}
          aria-label="Messages, oldest first. Arrow keys choose one, and Space pauses."
          aria-activedescendant={
            chosenAt >= first && chosenAt < last ? `row-${chosen!.key}` : undefined
          }
          onKeyDown={onKeyDown}
        >
          <div aria-hidden="true">
            {lanes.all.map((lane, index) => (
              <i key={lane.key} class="lifeline" style={{ left: `${xAt(index)}px` }} />
            ))}
            {spansOf(rows, first, last).map(({ line, from, to }) => (
              <i
                key={line.key}
                class={line === chosen || line.request === chosen?.message ? 'span lit' : 'span'}
                style={{
                  left: `${xOf(senderOf(line.message))}px`,
                  top: `${from * ROW_HEIGHT}px`,
                  height: `${(to - from) * ROW_HEIGHT}px`,
                }}
              />
            ))}
          </div>
          {rows.slice(first, last).map((row, offset) => (
            <div
              key={row.key}
              id={`row-${row.key}`}
              class={row.kind === 'gap' ? 'row gap' : isTied(row, chosen) ? 'row tied' : 'row'}
              style={{ top: `${(first + offset) * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` }}
              role="option"
              aria-selected={row === chosen}
              aria-disabled={row.kind === 'gap'}
              aria-posinset={first + offset + 1}
              aria-setsize={rows.length}
              onClick={() => row.kind === 'message' && setParams({ message: row.key })}
            >
              {row.kind === 'gap' ? (
                <span>{describeGap(row)}</span>
              ) : (
                <Arrow line={row} xOf={xOf} outcome={outcomeFor(row)} nowMs={nowMs} />
              )}
            </div>
          ))}
        </div>
      </div>
      {!scrolling.isAtEnd && (
        <button class="primary to-end" onClick={scrolling.follow}>
          Latest ↓
        </button>
      )}
    </div>
  );
}

/** Each lane has room for its name, and they share what is left. */
function widthsOf(lanes: Lane[], room: number): number[] {
  const { min, max } = LANE_WIDTH;
  const { fontSize, fontFamily } = getComputedStyle(document.body);
  RULER.font = `bold ${fontSize} ${fontFamily}`;
  const needed = lanes.map(({ label }) =>
    Math.min(Math.max(RULER.measureText(label).width + HEAD_WIDTH.frame, min), HEAD_WIDTH.max),
  );
  const spare = Math.max(0, room - sum(needed)) / lanes.length;
  return needed.map((width) => Math.floor(Math.max(width, Math.min(width + spare, max))));
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function Head({ lane: { label, agent, dialect }, width }: { lane: Lane; width: number }): VNode {
  return (
    <div style={{ width: `${width}px` }}>
      <button
        disabled={!agent}
        title={agent ? `Show only ${agent}` : 'Several agents share this lane'}
        onClick={() => setParams({ agent })}
      >
        <b class="name">{label}</b>
        {dialect !== undefined && (
          <small>{dialect === 'platform' ? dialect : dialectName(dialect)}</small>
        )}
      </button>
    </div>
  );
}

function isTied(line: Line, chosen: Line | undefined): boolean {
  return (
    chosen !== undefined && (line.request === chosen.message || line.message === chosen.request)
  );
}

/** From each request in sight, or above it, down to its reply: the time that the answerer took. */
function spansOf(
  rows: readonly Item[],
  first: number,
  last: number,
): { line: Line; from: number; to: number }[] {
  const shown = new Map(rows.slice(first, last).map(({ key }, offset) => [key, first + offset]));
  return rows.slice(first, 2 * last - first).flatMap((line, offset) => {
    if (line.kind === 'gap' || !line.request || line.message.fate?.isReplay) return [];
    // The platform's word that a request was not delivered does not mean that it had it.
    const { origin, from: answerer } = line.message;
    if (origin.trust === 'platform' && !sameName(line.request.receiver, answerer)) return [];
    const to = first + offset;
    const from = shown.get(keyOf(line.request)) ?? (to < last ? first - 1 : undefined);
    return from === undefined ? [] : [{ line, from, to }];
  });
}
