import type { MessageView } from '../../src/views.js';
import { counted } from '../format.js';
import { linesOf } from './filter.js';
import { reachedBy, type GapItem, type Item, type Line, type Outcome } from './line.js';
import { marksOf } from './marks.js';

/** Each message starts a line, as `entente sniff` prints them. */
export function toKqml(items: readonly Item[]): string {
  return linesOf(items)
    .map(({ message }) => `${message.kqml}\n`)
    .join('');
}

/** KQML has no comments, so the page says what its export lacks. Empty if that is nothing. */
export function describeOmissions(items: readonly Item[]): string {
  const gaps = items.filter((item) => item.kind === 'gap');
  const leftOut = gaps.reduce((sum, { count }) => sum + count, 0);
  const cut = linesOf(items).filter(({ message }) => message.fullLength).length;
  return [
    cut > 0 && `${counted(cut, 'message')} cut short`,
    leftOut > 0 && `${counted(leftOut, 'message')} left out`,
    gaps.some(({ count }) => count === 0) && 'a time when the page was not watching',
  ]
    .filter(Boolean)
    .join(', ');
}

export function describeGap({ count }: GapItem): string {
  return count > 0 ? `${counted(count, 'message')} left out` : 'not watching for a while';
}

export function senderOf({ from }: MessageView): string {
  return from || '(no name)';
}

/** Mermaid reads markup, directives and its own syntax in any text, but not in character codes. */
function inert(text: string): string {
  return text
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/[^\p{L}\p{N} .,()?!/=+_-]/gu, (character) => `#${character.codePointAt(0)};`);
}

export function toMermaid(
  items: readonly Item[],
  outcomeFor: (line: Line) => Outcome | undefined,
  nowMs: number,
): string {
  const participants = new Map<string, { id: string; name: string }>();
  const idOf = (name: string): string => {
    const key = name.toUpperCase();
    if (!participants.has(key)) participants.set(key, { id: `a${participants.size + 1}`, name });
    return participants.get(key)!.id;
  };
  const steps = items.flatMap((item) => {
    if (item.kind === 'gap')
      return participants.size > 0 ? [`Note over a1: ${describeGap(item)}`] : [];
    const { message, request } = item;
    const from = idOf(senderOf(message));
    const notes = marksOf(item, outcomeFor(item), nowMs).map(([, text]) => `(${text})`);
    const label = inert([message.performative, message.summary, ...notes].join(' '));
    if (message.to.length === 0) return [`${from}-x${from}: ${label}`];
    const reached = reachedBy(item);
    return message.to.map(
      (to) =>
        `${from}${request ? '--' : '-'}${reached.includes(to) ? '>>' : 'x'}${idOf(to)}: ${label}`,
    );
  });
  const heads = [...participants.values()].map(
    ({ id, name }) => `participant ${id} as ${inert(name) || id}`,
  );
  return `${['sequenceDiagram', ...heads, ...steps].join('\n  ')}\n`;
}
