import type { Gap, MessageView } from '../../src/views.js';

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
export type Outcome = 'answered' | 'late' | 'cancelled' | 'waiting' | 'unanswered' | 'unknown';

/** What became of a request. Undefined for a message that asks for no reply. */
export function outcomeOf(line: Line, nowMs: number): Outcome | undefined {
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
