import type { VNode } from 'preact';
import { duration, exactTime, seconds } from '../format.js';
import { Badge } from '../parts/basics.js';
import { senderOf } from '../traffic/export.js';
import type { Line, Outcome } from '../traffic/timeline.js';

const REFUSAL = /^(error|sorry|refuse|failure|not-understood)$/i;
const STUB_WIDTH = 28;

interface ArrowProps {
  line: Line;
  xOf: (agent: string) => number;
  outcome: Outcome | undefined;
  nowMs: number;
}

/** One message in the diagram. */
export function Arrow({ line: { message, request }, xOf, outcome, nowMs }: ArrowProps): VNode {
  const { atMs, performative, summary, to } = message;
  const start = xOf(senderOf(message));
  const ends = [...new Set(to.map(xOf))];
  const [left, right] = [Math.min(start, ...ends), Math.max(start, ...ends)];
  const classes = [
    'arrow',
    message.inReplyTo && 'reply',
    REFUSAL.test(performative) && 'refusal',
    outcome,
  ];
  return (
    <div class={classes.filter(Boolean).join(' ')}>
      <time>{exactTime(atMs)}</time>
      <span class="parties">
        <bdi>{senderOf(message)}</bdi> to <bdi>{to.join(', ') || 'nobody'}</bdi>
      </span>
      <span class="label" style={{ '--start': `${left + 10}px` }}>
        <b>{performative}</b>
        {request && <Badge tone="good">{duration(atMs - request.atMs)}</Badge>}
        {to.length === 0 && <Badge>{message.receiver ? 'no members' : 'no subscribers'}</Badge>}
        {outcome === 'waiting' && <Badge tone="warn">waiting {seconds(nowMs - atMs)}</Badge>}
        {outcome === 'unanswered' && <Badge tone="bad">no reply</Badge>}
        <code>{summary}</code>
      </span>
      <i
        class={ends.length === 1 && left === right ? 'shaft loop' : 'shaft'}
        style={{ left: `${left}px`, width: `${right - left || STUB_WIDTH}px` }}
      />
      <i class="tail" style={{ left: `${start}px` }} />
      {ends.map((x) => (
        <i key={x} class={x > start ? 'tip right' : 'tip left'} style={{ left: `${x}px` }} />
      ))}
    </div>
  );
}
