import type { Message } from './message.js';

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
