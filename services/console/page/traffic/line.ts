import type { Gap, MessageView, Verdict } from '../../src/views.js';

/** One arrow of the diagram: a message, or a replay of one. */
export interface Line {
  kind: 'message';
  key: string;
  message: MessageView;
  /** What it answers. */
  request?: MessageView;
  /** It came after the deadline for that. */
  isLate?: boolean;
  /** What it asks for. A retry shares that of the message that it repeats. */
  debt?: Debt;
  /** News of each receiver for whom it became a dead letter. */
  deaths: MessageView[];
}

/** The answer that a question is owed. */
export interface Debt {
  question: MessageView;
  dueMs: number;
  /** The first answer, or else the message that called the question off. */
  end?: { message: MessageView; isAnswer: boolean };
  replyCount: number;
  /** The start of the first gap after it, in which a reply may have passed. */
  blindFromMs?: number;
}

/** A count of 0 is for a time in which the page was not watching. */
export interface GapItem extends Gap {
  kind: 'gap';
  key: string;
}

export type Item = Line | GapItem;

/** `unknown`: the reply may be among what the page was not shown. */
type ReplyOutcome = 'answered' | 'late' | 'cancelled' | 'waiting' | 'unanswered' | 'unknown';

export type Outcome = ReplyOutcome | 'working' | 'unfinished' | 'finished-late';

/**
 * What became of a request, or of work that was agreed. Undefined for a message that leaves nothing
 * owed. The commitment service knows rules that the page does not, so its verdict comes first.
 */
export function outcomeOf(line: Line, nowMs: number, verdict?: Verdict): Outcome | undefined {
  const seen = outcomeByMessages(line, nowMs);
  if (!verdict) return seen;
  const { state, endedAtMs, answeredLateAtMs, isWork } = verdict;
  const isPast = (atMs: number): boolean => atMs > 0 && atMs <= nowMs;
  if (isPast(endedAtMs) && state !== 'violated')
    return state === 'cancelled' ? 'cancelled' : 'answered';
  const hasBegun = isWork && Boolean(line.message.inReplyTo || line.debt?.end?.isAnswer);
  if (isPast(answeredLateAtMs)) return hasBegun ? 'finished-late' : 'late';
  if (hasBegun) return isPast(endedAtMs) ? 'unfinished' : 'working';
  // An answer reaches the page before the verdict on it does.
  if (isPast(endedAtMs)) return seen === 'late' ? seen : 'unanswered';
  return line.debt?.end || line.deaths.length > 0 ? seen : 'waiting';
}

/** Something is still owed, or was not given in time. */
export function isWanting(outcome: Outcome | undefined): boolean {
  return outcome !== undefined && !['answered', 'cancelled', 'unknown'].includes(outcome);
}

function outcomeByMessages(line: Line, nowMs: number): ReplyOutcome | undefined {
  const { debt, message, deaths } = line;
  if (!debt) return undefined;
  const { end, dueMs, blindFromMs = Infinity } = debt;
  const isBlind = blindFromMs <= dueMs && blindFromMs < Infinity;
  if (end && end.message.atMs <= dueMs) return end.isAnswer ? 'answered' : 'cancelled';
  if (end?.isAnswer) return 'late';
  if (!asksInEarnest(message)) return undefined;
  if (message.receiverCount === 0) return 'unanswered';
  if (isBlind) return 'unknown';
  if (nowMs > dueMs || end) return 'unanswered';
  return deaths.length < message.receiverCount ? 'waiting' : undefined;
}

/** CASA agents label every message, but only these replies ask for one in turn. */
const ASKS_IN_TURN = /^(propose|request|achieve|cfp|ask|query|stream|subscribe)/i;

function asksInEarnest({ inReplyTo, performative }: MessageView): boolean {
  return !inReplyTo || ASKS_IN_TURN.test(performative);
}

/** The agents that have it, or had it. */
export function reachedBy({ message, deaths }: Line): string[] {
  const dead = new Set(deaths.map(({ to }) => to[0]?.toUpperCase()));
  return message.to.filter((agent) => !dead.has(agent.toUpperCase()));
}
