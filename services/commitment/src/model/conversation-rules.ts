import type { Mail } from '@entente/contracts';
import type { Commitment, Transition } from './commitment.js';

export interface ReadingContext {
  /** Called once for each commitment that is created. */
  nextSerial(): number;
  defaultDeadlineMs: number;
  /** Nobody is verified then, so a name speaks for what its holder took on in secure mode. */
  isOpenMode?: boolean;
  /** Whether the message's receiver is a group, which a copy's `addressing` does not say. */
  isGroup(name: string): boolean;
  /** The id of the verified name that the message's receiver or `:sender` is, if it is one. */
  verifiedIdOf(name: string): string | undefined;
}

/**
 * Turns messages into commitments. It is pure, and judges by `acceptedAtMs` alone.
 * `loadRules(file?: string): Promise<ConversationRules>` makes one.
 *
 * A reply may cite its request's label and drop the conversation id. It is matched all the same,
 * but only if it is read after the request, whichever partition each is in.
 */
export interface ConversationRules {
  /** Subscription patterns that cover every message that can create or end a commitment. */
  readonly patterns: readonly string[];
  /** The keys, of either kind in `keysOf`, whose commitments `read` needs. Usually one. */
  keysFor(mail: Mail): string[];
  /**
   * What the message creates and changes, given every stored commitment under those keys (others
   * do no harm). A new commitment's first happening is `created`. Each is listed at most once, and
   * deadlines that passed before the message have been fired.
   */
  read(mail: Mail, stored: readonly Commitment[], context: ReadingContext): Transition[];
}
