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

/** One for all the agents of a process, since each would add to the cost of every promise. */
const handling = new AsyncLocalStorage<Envelope>();

/**
 * Recognises a question that has come round in a circle: a handler here asked A, and A's handler
 * (or that of someone whom A asked) is now asking us. Queued behind the first handler, it would
 * never be answered.
 */
export class CallChains {
  /**
   * Following handlers slows every promise in the process, so it starts with the first question that
   * is asked or handled. A handler from before then has no deadline and no chain to pass down.
   */
  #isFollowing = false;
  /** What running handlers are handling: those that began since then, and those from before. */
  readonly #followed = new Set<Envelope>();
  readonly #unfollowed = new Set<Envelope>();
  /** The unanswered questions that handlers here have asked. */
  readonly #asked = new Set<string>();
  /** What the unfollowed handler that is on the stack is handling. It joins the set if it awaits. */
  #calling: Envelope | undefined;

  run(handled: Envelope, handle: () => void): void {
    this.#isFollowing ||= expectsReply(handled);
    if (this.#isFollowing) {
      this.#followed.add(handled);
      return handling.run(handled, handle);
    }
    this.#calling = handled;
    try {
      handle();
    } finally {
      if (this.#calling) this.#unfollowed.add(handled);
      this.#calling = undefined;
    }
  }

  /** When the handler that is asking must have answered, or Infinity. */
  deadlineMs(): number {
    const handled = this.#current();
    return handled ? deadlineOf(handled) : Infinity;
  }

  /** The deadline of the task whose handler is asking, if one is and it has one. */
  taskDeadlineMs(): number | undefined {
    const handled = this.#current();
    return handled && taskOfLabel(handled.replyWith) ? handled.replyByMs : undefined;
  }

  end(handled: Envelope): void {
    if (handled === this.#calling) this.#calling = undefined;
    else if (!this.#unfollowed.delete(handled)) this.#followed.delete(handled);
  }

  /** If a handler is asking, marks its question, and returns what to call once it is answered. */
  link(question: Envelope): (() => void) | undefined {
    this.#isFollowing = true;
    const handled = this.#current();
    if (!handled && !this.#calling && this.#unfollowed.size === 0) return undefined;
    const chain = handled ? chainOf(handled) : [];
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

  /** A timer that a handler set may ask long after that handler has ended. */
  #current(): Envelope | undefined {
    const handled = handling.getStore();
    return handled && this.#followed.has(handled) ? handled : undefined;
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
