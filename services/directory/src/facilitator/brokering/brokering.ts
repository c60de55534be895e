import { createHmac, randomBytes } from 'node:crypto';
import type { Mail } from '@entente/contracts';
import type { Asker } from '../asker.js';

/** A question that the facilitator has put for someone, and whose answers it owes. */
export interface Brokering {
  /** That of the message which asked for it. */
  id: string;
  /** What the labels of its providers begin with. */
  label: string;
  dueAtMs: number;
  /** Empty while it is open. Otherwise one of the two below, or the id of the answer that ended it. */
  endedBy: string;
  details: Details;
}

export const BY_FACILITATOR = 'facilitator';
export const BY_ASKER = 'asker';

/** Stored as JSON. */
export interface Details {
  kind: 'one' | 'all' | 'forward';
  asker: Asker;
  providers: string[];
  /** Each provider may answer many times, and ends with `eos`. */
  isStream: boolean;
  wantsJson: boolean;
  /** The asker has no timeout, so it must be told when the facilitator stops waiting. */
  noDeadline?: boolean;
  /** A forward with no :reply-by, whose label no answer to the inner message would cite. */
  isOwedNotice?: boolean;
  /** With several providers: keeps each from working out another's label, and answering for it. */
  secret?: string;
}

/** How long a stream may be quiet, and the longest that any answer is waited for. */
export const MAX_WAIT_MS = 24 * 3_600_000;
/** How long an ended one is kept, for answers on their way and for a step that must be redone. */
export const LINGER_MS = 60_000;
const MAX_MARGIN_MS = 2000;
/** The gateway knows answers by this form. It ends with the provider's index, and perhaps a proof. */
const LABEL = /^(broker-[\da-f]{24})-(\d{1,4})(\d{15})?$/;

export function newLabel(): string {
  return `broker-${randomBytes(12).toString('hex')}`;
}

export function labelFor({ label, details: { secret } }: Brokering, provider: number): string {
  if (!secret) return `${label}-${provider}`;
  const proof = createHmac('sha256', secret).update(String(provider)).digest().readUIntBE(0, 6);
  return `${label}-${provider}${String(proof).padStart(15, '0')}`;
}

/** Lisp sends labels back in upper case. */
export function readLabel(cited: string): { label: string; provider: number } | undefined {
  const match = LABEL.exec(cited.toLowerCase());
  return match ? { label: match[1]!, provider: Number(match[2]) } : undefined;
}

export function isStreamed(performative: string): boolean {
  return /^stream-/i.test(performative) || isStanding(performative);
}

/** Its first answer may be long in coming. */
export function isStanding(performative: string): boolean {
  return /^(subscribe|monitor)$/i.test(performative);
}

/** When to stop waiting, so that the answer gets there while the asker still does. */
export function dueTime(mail: Mail, replyByMs: number, nowMs: number, defaultMs: number): number {
  const untilMs = Math.min(replyByMs || Infinity, mail.expiresAtMs || Infinity);
  if (untilMs === Infinity) return nowMs + defaultMs;
  const marginMs = Math.min(MAX_MARGIN_MS, Math.max(0, untilMs - mail.acceptedAtMs) / 5);
  return Math.floor(Math.min(untilMs - marginMs, nowMs + MAX_WAIT_MS));
}
