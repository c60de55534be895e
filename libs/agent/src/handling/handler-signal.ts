import { StatusError } from '@entente/contracts';
import { MAX_TIMER_MS } from '../options.js';
import type { HandlerContext } from './routes.js';

const REASONS = {
  stopped: ['CANCELLED', 'the agent is stopping'],
  cancelled: ['CANCELLED', 'the asker wants no more answers'],
  expired: ['DEADLINE_EXCEEDED', 'the message has expired'],
} as const;

type Reason = keyof typeof REASONS;

/** One handler's signal. It and its timer are made on demand, since most handlers never look. */
export class HandlerSignal implements HandlerContext {
  reason: Reason | undefined;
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
