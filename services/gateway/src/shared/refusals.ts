// What the gateway says of a message that it does not pass on: to the agent, and in the log.
import {
  createEnvelope,
  textValue,
  type Envelope,
  type Mail,
  type StatusError,
} from '@entente/contracts';
import type { KqmlError } from '@entente/kqml';
import type { Clock, Logger } from '@entente/runtime';
import { approximated, nativeName } from '../spelling/spelling.js';

/** Why a legacy agent's message is not acted on. It becomes the text of an `error` reply. */
export class Refusal extends Error {}

/** What to tell the sender of a message that the transport did not take. */
export function whyNotSent({ receiver }: Envelope, { code, message }: StatusError): string {
  return code === 'NOT_FOUND' ? `unknown receiver: ${nativeName(receiver)}` : message;
}

/** What an asker gets in place of an answer that cannot be written for it, so that it does not wait. */
export function errorInPlaceOf(answer: Mail, reason: string): Mail | undefined {
  const { sender, receiver, inReplyTo, conversationId } = answer.envelope;
  if (!inReplyTo) return undefined;
  const comment = textValue(approximated(`the answer was not passed on: ${reason}`));
  const parameters = [{ name: 'comment', value: comment }];
  const fields = { performative: 'error', sender, receiver, inReplyTo, conversationId, parameters };
  return { ...answer, envelope: createEnvelope(fields) };
}

/** The setting behind a fault that is a limit of ours, and not bad syntax. */
export function limitBehind({ kind, reason }: KqmlError): string | undefined {
  if (kind !== 'limit') return undefined;
  return reason.includes('nested') ? '--max-kqml-depth' : '--max-message-size';
}

/** After a colon comes an excerpt of the message, and logs carry no content. */
export function loggable({ reason, line, column }: KqmlError): object {
  return { cause: reason.split(': ')[0], line, column };
}

const QUIET_MS = 10_000;

/** `message` must be a constant, since a record is kept for each. */
export type Warn = (fields: object, message: string) => void;

/** Logs each kind of warning now and then, however often an agent gives cause for it. */
export function sparseWarnings(clock: Clock, log: Logger): Warn {
  // Made when it is needed, as there is one of these for each of thousands of connections.
  let kinds: Map<string, { quietUntilMs: number; unlogged: number }> | undefined;
  return (fields, message) => {
    kinds ??= new Map();
    const last = kinds.get(message);
    if (last && clock.elapsed() < last.quietUntilMs) return void last.unlogged++;
    log.warn({ ...fields, unloggedBefore: last?.unlogged || undefined }, message);
    kinds.set(message, { quietUntilMs: clock.elapsed() + QUIET_MS, unlogged: 0 });
  };
}
