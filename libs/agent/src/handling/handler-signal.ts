import { StatusError } from '@entente/contracts';
import { Refusal } from '../errors.js';
import { bodyEnvelope } from '../messages/draft.js';
import { MAX_TIMER_MS, waitTimeoutOf } from '../options.js';
import type { Reporter } from '../tasks/reporter.js';
import type { HandlerContext } from './routes.js';

const REASONS = {
  stopped: ['CANCELLED', 'the agent is stopping'],
  cancelled: ['CANCELLED', 'the asker wants no more answers'],
  expired: ['DEADLINE_EXCEEDED', 'the message has expired'],
} as const;

type Reason = keyof typeof REASONS;

/** One handler's context. Its parts are made on demand, since most handlers never look. */
export class HandlerSignal implements HandlerContext {
  reason: Reason | undefined;
  /** If the message is a task's request. */
  reporter: Reporter | undefined;
  #expiresAtMs: number;
  #aborter: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** @param expiresAtMs 0 for never. */
  constructor(expiresAtMs: number) {
    this.#expiresAtMs = expiresAtMs;
  }

  get signal(): AbortSignal {
    if (this.#aborter) return this.#aborter.signal;
    this.#aborter = new AbortController();
    const leftMs = this.#expiresAtMs - Date.now();
    if (this.reason) this.interrupt(this.reason);
    else if (this.#expiresAtMs && leftMs <= MAX_TIMER_MS)
      this.#timer = setTimeout(() => this.interrupt('expired'), Math.max(0, leftMs));
    return this.#aborter.signal;
  }

  get progress(): HandlerContext['progress'] {
    return async (content) => {
      const envelope = bodyEnvelope(content);
      await this.reporter?.progress(envelope);
    };
  }

  get askBack(): HandlerContext['askBack'] {
    return async (question, options = {}) => {
      const [envelope, timeoutMs] = [bodyEnvelope(question), waitTimeoutOf('askBack', options)];
      if (!this.reporter) throw new Refusal('it needs to ask back, so start it as a task');
      return (await this.reporter.askBack(envelope, timeoutMs, this.signal)) as never;
    };
  }

  interrupt(reason: Reason): void {
    this.reason ??= reason;
    this.dropDeadline();
    const [code, message] = REASONS[this.reason];
    this.#aborter?.abort(new StatusError(code, message));
  }

  dropDeadline(): void {
    this.#expiresAtMs = 0;
    clearTimeout(this.#timer);
  }
}
