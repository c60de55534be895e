import { randomUUID } from 'node:crypto';
import { brand } from '@entente/brand';
import { isFromOutside, messageOf, taskOfLabel } from '@entente/contracts';
import { checkOptions, numberFrom } from './checks.js';
import type { Message } from './messages/message.js';
import { MAX_AMOUNT } from './options.js';
import type { Session } from './session/session.js';

/** The answer was `error` or `sorry`, a contract's winner sent `failure`, or a task did not complete. */
export class RefusalError extends Error {
  override readonly name = 'RefusalError';
  readonly performative: 'error' | 'sorry' | 'failure';

  /** @param isCancelled The reply is only the platform's note that a task was cancelled. */
  constructor(
    readonly reply: Message,
    isCancelled = false,
  ) {
    const { comment } = reply.parameters;
    const reason = typeof comment === 'string' ? comment : reply.text;
    const answered = `${reply.sender ?? 'an agent'} answered ${reply.performative}`;
    super(isCancelled ? reason : `${answered}${reason && `: ${reason}`}`);
    // A task is also rejected by `refuse` and the like.
    this.performative =
      reply.performative === 'error' || reply.performative === 'failure'
        ? reply.performative
        : 'sorry';
  }
}
brand(RefusalError, 'RefusalError');

/** Thrown by a handler to make its message a dead letter. A sender that waits gets an `error`. */
export class RejectMessage extends Error {
  override readonly name = 'RejectMessage';
}
brand(RejectMessage, 'RejectMessage');

export interface RetryOptions extends ErrorOptions {
  /** How long to wait first. By default about 1 s, and four times as long at each further attempt. */
  afterMs?: number | undefined;
}

/** Thrown by a handler to have its message delivered again later, up to the platform's limit. */
export class RetryMessage extends Error {
  override readonly name = 'RetryMessage';
  readonly afterMs: number | undefined;

  constructor(why?: string, options: RetryOptions = {}) {
    super(why, options);
    checkOptions('RetryMessage', options, { afterMs: numberFrom(0, MAX_AMOUNT), cause: () => {} });
    this.afterMs = options.afterMs && Math.ceil(options.afterMs);
  }
}
brand(RetryMessage, 'RetryMessage');

const MAX_REASON_LENGTH = 2000;

/** The SDK's own reason for refusing a question, which its asker may always hear. */
export class Refusal extends Error {}

export function reasonOf(error: unknown): string {
  return messageOf(error).slice(0, MAX_REASON_LENGTH) || 'no reason was given';
}

/**
 * What another agent is told of an exception. The text of an unexpected one may hold a secret, so
 * it stays within the principal and the platform, and others get a reference to it in this agent's log.
 *
 * @internal
 */
export function reasonFor(session: Session, asked: Message | undefined, error: unknown): string {
  const reason = reasonOf(error);
  const isMeant = [RejectMessage, RetryMessage, Refusal].some((kind) => error instanceof kind);
  if (isMeant || isOwnPrincipal(session, asked)) return reason;
  const reference = randomUUID();
  session.report(
    new Error(`failed, under the reference ${reference}: ${reason}`, { cause: error }),
  );
  return `an unexpected error, which ${session.name} has logged under the reference ${reference}`;
}

/** A delegate reads what is sent to its delegator, and may be of any principal. */
function isOwnPrincipal({ identity }: Session, asked: Message | undefined): boolean {
  // The origin of a question that was passed on is not who hears, and a task's asker may be outside.
  const passedOn = asked?.mail.origin.passesOn;
  if (passedOn) return !identity && !taskOfLabel(passedOn);
  const hearer = asked?.origin;
  if (hearer && isFromOutside(hearer)) return false;
  return (
    !identity || (hearer?.principal === identity.holder.principal && !hearer.delegates?.length)
  );
}
