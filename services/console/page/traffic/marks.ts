// What is said beside a message, in the same words in the diagram, its panel, its export and Compose.
import type { MessageView } from '../../src/views.js';
import { duration, seconds } from '../format.js';
import type { Tone } from '../parts/basics.js';
import { reachedBy, type Line, type Outcome } from './line.js';

export type Mark = [tone: Tone, text: string];

const REFUSAL = /^(error|sorry|refuse|failure|not-understood|reject-proposal|disconfirm|nack)$/i;
/** These promise an answer, and are not yet one. */
const PROMISE = /^(agree|contract|ready)$/i;

export function isRefusal({ performative }: MessageView): boolean {
  return REFUSAL.test(performative);
}

/** Green is only for an answer that was good and in time. */
export function replyMark(reply: MessageView, afterMs: number, isLate = false): Mark {
  const time = duration(afterMs);
  if (isLate) return ['bad', `late, ${time}`];
  if (isRefusal(reply)) return ['bad', time];
  return [PROMISE.test(reply.performative) ? 'plain' : 'good', time];
}

export function reasonOf({ fate }: MessageView): string {
  return fate!.reason.replaceAll('-', ' ');
}

export function marksOf(line: Line, outcome: Outcome | undefined, nowMs: number): Mark[] {
  const { message, request, isLate, deaths } = line;
  const marks: Mark[] = [];
  if (message.fate?.isReplay) marks.push(['info', 'replayed']);
  if (request && !message.fate) {
    const [tone, text] = replyMark(message, message.atMs - request.atMs, isLate);
    marks.push([deaths.length > 0 && tone === 'good' ? 'plain' : tone, text]);
  }
  if (message.to.length === 0)
    marks.push(['plain', message.receiver ? 'no members' : 'no subscribers']);
  if (deaths.length > 0) {
    const reasons = [...new Set(deaths.map(reasonOf))].join(', ');
    const share = reachedBy(line).length > 0 ? ` for ${deaths.length}` : '';
    marks.push(['bad', reasons + share]);
  }
  if (outcome === 'waiting') marks.push(['warn', `waiting ${seconds(nowMs - message.atMs)}`]);
  if (outcome === 'unanswered') marks.push(['bad', 'no reply']);
  if (outcome === 'late') marks.push(['bad', 'answered late']);
  if (outcome === 'working') marks.push(['warn', `under way ${seconds(nowMs - message.atMs)}`]);
  if (outcome === 'unfinished') marks.push(['bad', 'not finished']);
  if (outcome === 'finished-late') marks.push(['bad', 'finished late']);
  if (outcome === 'cancelled') marks.push(['plain', 'cancelled']);
  return marks;
}
