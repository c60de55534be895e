// CASA's request has four steps: the request, `agree`, a `propose` with the result, and `agree` to
// that. Other agents know only a question and its answer, so the gateway takes the other two for them.
import { randomUUID } from 'node:crypto';
import { CasaError, CasaMessage, formatStatus, isSafeValue, pushAct, quote } from '@entente/casa';
import { hasCode, StatusError } from '@entente/contracts';
import type { Markup } from './markup.js';

/** Begins every label that the bridge supplies. */
const OWN_LABEL = 'entente--';
/** Begins the label of a message that ends there: what CASA says to it concerns no agent. */
const STEP_LABEL = `${OWN_LABEL}step-`;
/** What CASA allows for its own steps. */
const STEP_REPLY_MS = 10_000;

export const RESULT_ACT = 'discharge|perform';
export const FAILURES: ReadonlySet<string> = new Set(['failure', 'refuse', 'not-understood']);
/** CASA expects `agree` to these before anything else. */
export const AGREED_TO: ReadonlySet<string> = new Set(['request', 'subscribe']);
export const QUERY_ANSWERS: ReadonlyMap<string, string> = new Map([
  ['query-if', 'inform-if'],
  ['query-ref', 'inform-ref'],
]);

/** What an answer must repeat of a message, spelled as on the wire. */
export interface Question {
  performative: string;
  act?: string | undefined;
  label?: string | undefined;
  conversation?: string | undefined;
  /** Its receiver, which is the answer's sender. */
  addressedAs: string;
  markup?: Markup | undefined;
}

export function questionOf(message: CasaMessage, addressedAs: string, markup: Markup): Question {
  return {
    performative: message.performative.toLowerCase(),
    act: message.get('act') || undefined,
    label: repeatable(message.get('reply-with')),
    conversation: repeatable(message.get('conversation-id')),
    addressedAs,
    markup,
  };
}

export function isQuestion(performative: string): boolean {
  return AGREED_TO.has(performative) || QUERY_ANSWERS.has(performative);
}

/** It tells something and expects nothing back, though CASA labels it like any other. */
export function isStatement(performative: string): boolean {
  return performative === 'tell' || performative.startsWith('inform');
}

export function suppliedLabel(id: string = randomUUID()): string {
  return OWN_LABEL + id;
}

export function isSupplied(label: string): boolean {
  return label.startsWith(OWN_LABEL);
}

export function stepLabel(id: string = randomUUID()): string {
  return STEP_LABEL + id;
}

export function isStepLabel(label: string): boolean {
  return label.startsWith(STEP_LABEL);
}

/**
 * An answer that lacks only its receiver.
 *
 * @param top What to put on the question's act. By default, as in CASA, its performative.
 */
export function answer(
  question: Question,
  body: CasaMessage,
  nowMs: number,
  top: string = question.performative,
): CasaMessage {
  const label = stepLabel();
  return new CasaMessage(body.performative, [
    ...body.entries(),
    ['act', repeatable(pushAct(question.act, top))],
    ['sender', question.addressedAs],
    ['reply-by', String(nowMs + STEP_REPLY_MS)],
    ['reply-with', label],
    ['in-reply-to', question.label],
    ['conversation-id', question.conversation ?? question.label ?? label],
  ]);
}

export function agreement(question: Question, nowMs: number): CasaMessage {
  return answer(question, new CasaMessage('agree'), nowMs);
}

/** Step 4, by which whoever asked accepts the result. */
export function acceptance(result: Question, nowMs: number): CasaMessage {
  return answer(result, new CasaMessage('agree', [['content', '( 0 ""  )']]), nowMs);
}

/** Says why, in the form that CASA gives each of its three ways of saying no. */
export function objection(performative: string, cause: string, status = -1): CasaMessage {
  const isText = performative === 'not-understood';
  return new CasaMessage(performative, [
    ['language', isText ? 'text' : 'casa.Status'],
    ['content', isText ? quote(cause) : formatStatus(status, cause)],
  ]);
}

/** A value that was read in one place need not be safe to write in another. */
function repeatable(raw: string | undefined): string | undefined {
  if (!raw) return undefined;
  return isSafeValue(raw) ? raw : quote(raw);
}

/** Whether the sender is to be told of it. Anything else is a fault of ours. */
export function isFaultOfInput(error: unknown): error is CasaError | StatusError {
  return error instanceof CasaError || error instanceof StatusError;
}

/** `not-understood` for a message that is at fault itself, and otherwise `refuse`. */
export function refusalOf(error: Error): CasaMessage {
  const isMalformed = !(error instanceof StatusError) || hasCode(error, 'INVALID_ARGUMENT');
  return objection(isMalformed ? 'not-understood' : 'refuse', error.message);
}
