import type { VNode } from 'preact';
import { exactTime } from '../format.js';
import { Badge } from '../parts/basics.js';
import { senderOf } from '../traffic/export.js';
import { reachedBy, type Line, type Outcome } from '../traffic/line.js';
import { isRefusal, marksOf } from '../traffic/marks.js';

const STUB_WIDTH = 28;

interface ArrowProps {
  line: Line;
  xOf: (agent: string) => number;
  outcome: Outcome | undefined;
  nowMs: number;
}

/** One message in the diagram. */
export function Arrow({ line, xOf, outcome, nowMs }: ArrowProps): VNode {
  const { message } = line;
  const { atMs, performative, summary, to } = message;
  const start = xOf(senderOf(message));
  const ends = [...new Set(to.map(xOf))];
  const reached = new Set(reachedBy(line).map(xOf));
  const [left, right] = [Math.min(start, ...ends), Math.max(start, ...ends)];
  const classes = [
    'arrow',
    message.inReplyTo && 'reply',
    isRefusal(message) && 'refusal',
    line.deaths.length > 0 && reached.size === 0 && 'undelivered',
    outcome,
  ];
  return (
    <div class={classes.filter(Boolean).join(' ')}>
      <time>{exactTime(atMs)}</time>
      <span class="label" style={{ '--start': `${left + 10}px` }}>
        <span class="parties">
          <bdi>{senderOf(message)}</bdi> to <bdi>{to.join(', ') || 'nobody'}</bdi>
        </span>
        <b>{performative}</b>
        {marksOf(line, outcome, nowMs).map(([tone, text]) => (
          <Badge tone={tone}>{text}</Badge>
        ))}
        <code>{summary}</code>
      </span>
      <i
        class={ends.length === 1 && left === right ? 'shaft loop' : 'shaft'}
        style={{ left: `${left}px`, width: `${right - left || STUB_WIDTH}px` }}
      />
      <i class="tail" style={{ left: `${start}px` }} />
      {ends.map((x) => (
        <i
          key={x}
          class={!reached.has(x) ? 'cross' : x > start ? 'tip right' : 'tip left'}
          style={{ left: `${x}px` }}
        />
      ))}
    </div>
  );
}
