// An exchange is what is remembered of a message until it is answered. CASA's answers must repeat
// the question's act and labels, which other agents know nothing of.

import { randomUUID } from 'node:crypto';
import { hashOf, nameKey } from '@entente/contracts';
import { isQuestion, isStatement, type Question } from '../format/steps.js';

/** Mail for an absent agent can wait long, and CASA serves a request however late it is. */
export const QUESTION_LIFE_MS = 24 * 3_600_000;
/** CASA labels every message, so most of the others are never answered. */
const STATEMENT_LIFE_MS = 10 * 60_000;
/** The most that is remembered of one message. */
export const MAX_DETAILS_LENGTH = 8192;

/** A message from a CASA agent, which may be answered. */
export interface Inbound extends Question {
  /** The replica and the connection that it came by. */
  replicaId: string;
  connectionId: string;
  /** A subscription that has been cancelled, though answers may still be on their way. */
  isCancelled?: boolean;
  /** It went through a domain, so any number of members may answer. */
  isShared?: boolean;
  /** Another agent wrote it, and named this one in `reply-to`. */
  isByAnother?: boolean;
  /** The agent that wrote it, and the agent or group that it went to. */
  writer?: string;
  receiver?: string;
  /** Fingerprints of a domain's members when it was asked. One may leave as soon as it has answered. */
  members?: string[];
  /** Fingerprints of those to whom the facilitator or a receiver has passed it on. */
  passedTo?: string[];
}

/** A message to a CASA agent, which may be answered. */
export interface Outbound {
  performative: string;
  act?: string | undefined;
  /** As its sender wrote them, so empty where the bridge supplied its own. */
  label: string;
  conversation: string;
  /** As on the wire. */
  sentConversation: string;
  traceparent: string;
  /** The agent that really sent it, whatever its `:sender`. */
  writer?: string;
  isFromCasa?: boolean;
  /** It is a gRPC agent's subscription, which waits to hear that it stands. */
  awaitsReady: boolean;
  /** Fingerprints of its parameters, which CASA will copy into the answers. */
  echoes: string[];
  /** Who is to be told if no answer comes, and by whom it was owed. */
  waiting?: { asker: string; agent: string };
}

export interface Exchange<Details = Inbound | Outbound> {
  /** Tells it from a later exchange under the same label. A statement has none, and is not stored. */
  id: string;
  labelKey: string;
  conversationKey: string;
  details: Details;
  isAgreed: boolean;
  expiresAtMs: number;
  /** When its asker is told that no answer has come, if it is to be. */
  dueAtMs?: number;
}

/** Whose labels an exchange is filed among: those of a CASA agent, or of one who writes to it. */
export interface Scope {
  agentId: string;
  writer?: string;
}

/** Labels and names are compared without case. */
export function keyOf({ agentId, writer }: Scope, label: string): string {
  return JSON.stringify([agentId, writer === undefined ? null : nameKey(writer), nameKey(label)]);
}

/** A key as the database has it: of fixed length, whatever the label's. One from there stays as it is. */
export function storedKey(key: string): string {
  return key.startsWith('[') ? hashOf(key).slice(0, 27) : key;
}

export function fingerprint(key: string, raw: string): string {
  return hashOf(JSON.stringify([key.toLowerCase(), raw])).slice(0, 11);
}

export function createExchange<Details extends Inbound | Outbound>(
  scope: Scope,
  { label, conversation }: { label: string; conversation: string },
  details: Details,
  nowMs: number,
): Exchange<Details> {
  const isStored = !isStatement(details.performative);
  // Only a CASA agent cites a conversation alone: in its answers, and to cancel a subscription.
  const isFoundByConversation =
    isStored && (scope.writer !== undefined || details.performative === 'subscribe');
  return {
    id: isStored ? randomUUID() : '',
    labelKey: keyOf(scope, label),
    conversationKey: isFoundByConversation ? keyOf(scope, conversation || label) : '',
    details,
    isAgreed: false,
    expiresAtMs: nowMs + (isQuestion(details.performative) ? QUESTION_LIFE_MS : STATEMENT_LIFE_MS),
  };
}

/** A subscription lives on while it is answered. Undefined unless that is worth a write by now. */
export function prolonged<Details>(
  exchange: Exchange<Details>,
  nowMs: number,
): Exchange<Details> | undefined {
  const expiresAtMs = nowMs + QUESTION_LIFE_MS;
  return expiresAtMs - exchange.expiresAtMs > STATEMENT_LIFE_MS
    ? { ...exchange, expiresAtMs }
    : undefined;
}

export function cancelled(exchange: Exchange<Inbound>, nowMs: number): Exchange<Inbound> {
  const details = { ...exchange.details, isCancelled: true };
  return { ...exchange, details, expiresAtMs: nowMs + STATEMENT_LIFE_MS };
}

export function isTooLarge({ details }: Exchange): boolean {
  let length = 0;
  for (const value of Object.values(details)) if (typeof value === 'string') length += value.length;
  return length > MAX_DETAILS_LENGTH;
}
