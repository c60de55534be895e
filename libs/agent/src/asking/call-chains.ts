import { AsyncLocalStorage } from 'node:async_hooks';
import {
  expectsReply,
  findParameter,
  inboxOfLabel,
  nameKey,
  taskOfLabel,
  textValue,
  type Envelope,
} from '@entente/contracts';

/** The labels of the questions that wait, further up, for the answer to this one. */
const CHAIN_PARAMETER = 'x-asked-for';
const MAX_CHAIN_LENGTH = 16;

/**
 * Recognises a question that has come round in a circle: a handler here asked A, and A's handler
 * (or that of someone whom A asked) is now asking us. Queued behind the first handler, it would
 * never be answered.
 */
export class CallChains {
  readonly #handling = new AsyncLocalStorage<Envelope>();
  /** Following handlers slows every promise in the process, so it starts with the first question. */
  #isFollowing = false;
  /** What running handlers are handling: those that began since then, and those from before. */
  readonly #followed = new Set<Envelope>();
  readonly #unfollowed = new Set<Envelope>();
  /** The unanswered questions that handlers here have asked. */
  readonly #asked = new Set<string>();
  /** What the unfollowed handler that is on the stack is handling. It joins the set if it awaits. */
  #calling: Envelope | undefined;

  run(handled: Envelope, handle: () => void): void {
    if (this.#isFollowing) {
      this.#followed.add(handled);
      return this.#handling.run(handled, handle);
    }
    this.#calling = handled;
    try {
      handle();
    } finally {
      if (this.#calling) this.#unfollowed.add(handled);
      this.#calling = undefined;
    }
  }

  /**
   * When the handler that is asking must have answered, or Infinity.
   *
   * @param mayGuess An unfollowed handler that has awaited cannot be told from other code. This
   *   takes the asker to be the one that has the most time, unless its time is up.
   */
  deadlineMs(mayGuess: boolean, nowMs: number): number {
    if (this.#calling) return deadlineOf(this.#calling);
    const known = this.#handling.getStore();
    if (known) return this.#followed.has(known) ? deadlineOf(known) : Infinity;
    if (!mayGuess || this.#unfollowed.size === 0) return Infinity;
    const latestMs = Math.max(...[...this.#unfollowed].map(deadlineOf));
    return latestMs > nowMs ? latestMs : Infinity;
  }

  /** The deadline of the task whose handler is asking, if one is and it has one. */
  taskDeadlineMs(): number | undefined {
    const handled = this.#handling.getStore();
    const isTask = handled && this.#followed.has(handled) && taskOfLabel(handled.replyWith);
    return isTask ? handled.replyByMs : undefined;
  }

  /** Follows the handlers that begin from now on. */
  follow(): void {
    this.#isFollowing = true;
  }

  end(handled: Envelope): void {
    if (handled === this.#calling) this.#calling = undefined;
    else if (!this.#unfollowed.delete(handled)) this.#followed.delete(handled);
  }

  /** If a handler is asking, marks its question, and returns what to call once it is answered. */
  link(question: Envelope): (() => void) | undefined {
    this.follow();
    const known = this.#handling.getStore();
    // A timer that a handler set may ask long after that handler has ended.
    if (known && !this.#followed.has(known)) return undefined;
    const askers = known ? [known] : [...this.#unfollowed, this.#calling ?? []].flat();
    if (askers.length === 0) return undefined;
    const chain = askers.flatMap(chainOf);
    if (chain.length > 0) {
      const value = textValue(chain.slice(-MAX_CHAIN_LENGTH).join(' '));
      question.parameters.push({ name: CHAIN_PARAMETER, value });
    }
    const key = nameKey(question.replyWith);
    this.#asked.add(key);
    return () => this.#asked.delete(key);
  }

  isAwaitedHere(envelope: Envelope): boolean {
    return (
      this.#asked.size > 0 && chainOf(envelope).some((label) => this.#asked.has(nameKey(label)))
    );
  }
}

/** The `reply-by` of these is for the first answer only. */
export const MANY_ANSWERS = /^(stream-.*|subscribe|monitor|standby|generator)$/i;

function deadlineOf(handled: Envelope): number {
  const isTimed = expectsReply(handled) && !MANY_ANSWERS.test(handled.performative);
  return (isTimed && handled.replyByMs) || Infinity;
}

function chainOf(envelope: Envelope): string[] {
  if (!expectsReply(envelope)) return [];
  const above = findParameter(envelope, CHAIN_PARAMETER)?.text?.split(' ', MAX_CHAIN_LENGTH);
  // Only the labels that this SDK makes are unique, and short.
  return [...(above ?? []), envelope.replyWith].filter(inboxOfLabel);
}
