import type { SendMessageRequest, StatusError } from '@entente/contracts';
import type { Clock, SpaceContext } from '@entente/runtime';
import type { Access } from '../access.js';

/** A space that has been quiet may send this many seconds' worth at once. */
const BURST_SECONDS = 2;

/** Holds a space to its quota of messages a second, by a bucket of tokens. */
export class MessageRate {
  #tokens = Infinity;
  #filledMs: number;
  #second = 0;
  #inThisSecond = 0;
  #inLastSecond = 0;

  constructor(
    private readonly space: SpaceContext,
    private readonly clock: Clock,
  ) {
    this.#filledMs = clock.elapsed();
  }

  /** How many it let in during the last whole second. */
  get lastSecond(): number {
    this.#refill();
    return this.#inLastSecond;
  }

  /** Gives each message's refusal, if any has one. */
  admit(
    messages: readonly SendMessageRequest[],
    { service, rights }: Access,
  ): (StatusError | undefined)[] | undefined {
    this.#refill();
    const isService = service !== undefined && !rights.speakForLegacyAgents;
    const admitted = messages.map(({ envelope }) =>
      this.#take(isService ? 'service' : envelope?.inReplyTo ? 'answer' : 'message'),
    );
    const refused = admitted.filter((isAdmitted) => !isAdmitted).length;
    if (refused === 0) return undefined;
    const refusal = this.space.refuse('messagesPerSecond', refused);
    return admitted.map((isAdmitted) => (isAdmitted ? undefined : refusal));
  }

  #refill(): void {
    const nowMs = this.clock.elapsed();
    const earned = ((nowMs - this.#filledMs) / 1000) * this.space.quotas.messagesPerSecond;
    this.#tokens = Math.min(this.#burst, this.#tokens + earned);
    this.#filledMs = nowMs;
    const second = Math.floor(nowMs / 1000);
    if (second === this.#second) return;
    this.#inLastSecond = second === this.#second + 1 ? this.#inThisSecond : 0;
    this.#inThisSecond = 0;
    this.#second = second;
  }

  /**
   * Says whether there is room for one more. An answer may borrow from the next seconds, so that
   * work which was let in can finish. What a service sends counts, but nobody could send it again.
   */
  #take(kind: 'message' | 'answer' | 'service'): boolean {
    if (kind !== 'service' && this.#tokens < (kind === 'answer' ? 1 - this.#burst : 1))
      return false;
    this.#tokens = Math.max(-this.#burst, this.#tokens - 1);
    this.#inThisSecond++;
    return true;
  }

  get #burst(): number {
    return this.space.quotas.messagesPerSecond * BURST_SECONDS;
  }
}
