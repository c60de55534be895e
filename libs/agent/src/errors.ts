import { randomUUID } from 'node:crypto';
import { hasCode, messageOf } from '@entente/contracts';
import type { Message, Origin } from './messages/message.js';
import type { Session } from './session/session.js';

/** The answer to a question was `error` or `sorry`, or the winner of a contract sent `failure`. */
export class RefusalError extends Error {
  override readonly name = 'RefusalError';
  readonly performative: 'error' | 'sorry' | 'failure';

  constructor(readonly reply: Message) {
    const { comment } = reply.parameters;
    const reason = typeof comment === 'string' ? comment : reply.text;
    super(`${reply.sender ?? 'an agent'} answered ${reply.performative}${reason && `: ${reason}`}`);
    this.performative = reply.performative as RefusalError['performative'];
  }
}

/** Thrown by a handler to make its message a dead letter. A sender that waits gets an `error`. */
export class RejectMessage extends Error {
  override readonly name = 'RejectMessage';
}

/** Thrown by a handler to have its message delivered again, up to the platform's limit. */
export class RetryMessage extends Error {
  override readonly name = 'RetryMessage';
}

const MAX_REASON_LENGTH = 2000;
const MAX_CAUSES = 16;

/** The SDK's own reason for refusing a question, which its asker may always hear. */
export class Refusal extends Error {}

export function reasonOf(error: unknown): string {
  try {
    return messageOf(error).slice(0, MAX_REASON_LENGTH) || 'no reason was given';
  } catch {
    return 'something that cannot be printed';
  }
}

/**
 * What another agent is told of an exception. The text of an unexpected one may hold a secret, so
 * it stays within the principal, and others get a reference to it in this agent's log.
 */
export function reasonFor(session: Session, hearer: Origin | undefined, error: unknown): string {
  const reason = reasonOf(error);
  const isMeant = [RejectMessage, RetryMessage, Refusal].some((kind) => error instanceof kind);
  if (isMeant || isOwnPrincipal(session, hearer)) return reason;
  const reference = randomUUID();
  session.report(
    new Error(`failed, under the reference ${reference}: ${reason}`, { cause: error }),
  );
  return `an unexpected error, which ${session.name} has logged under the reference ${reference}`;
}

/** Whether the error, or one of its causes, says that the platform could not be reached. */
export function isOutage(error: unknown): boolean {
  // One that a handler has made itself has no cause.
  return causesOf(error).some((one) => hasCode(one, 'UNAVAILABLE') && one.cause !== undefined);
}

/** Whether it is how a wait for an answer ends if the platform is away meanwhile. */
export function isMissedAnswer(error: unknown): boolean {
  return causesOf(error).some((one) => hasCode(one, 'DEADLINE_EXCEEDED', 'DATA_LOSS'));
}

/** A delegate reads what is sent to its delegator, and may be of any principal. */
function isOwnPrincipal({ identity }: Session, hearer: Origin | undefined): boolean {
  return (
    !identity || (hearer?.principal === identity.holder.principal && !hearer.delegates?.length)
  );
}

function causesOf(error: unknown): unknown[] {
  const causes = [error];
  for (const one of causes) {
    if (causes.length >= MAX_CAUSES || !(one instanceof Error)) continue;
    causes.push(one.cause);
    if (one instanceof AggregateError)
      causes.push(...(one.errors as unknown[]).slice(0, MAX_CAUSES));
  }
  return causes;
}
