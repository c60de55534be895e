import { createHash } from 'node:crypto';
import { hasPerformative, isPlatformName, nameKey, type Mail } from '@entente/contracts';
import type { Placed } from './entry.js';

const MAX_KEY_LENGTH = 64;

/** The waiting positions of a shared inbox by conversation, as far as it has been read. */
export class ConversationIndex {
  /** The position to read on from. */
  next = 1;
  /** Each a queue, oldest first, whose first `taken` are settled. */
  readonly #queues = new Map<string | number, { positions: number[]; taken: number }>();

  add(mail: readonly Placed[], next: number): void {
    this.next = next;
    for (const placed of mail) {
      const key = conversationOf(placed);
      const queue = this.#queues.get(key) ?? { positions: [], taken: 0 };
      queue.positions.push(placed.position);
      this.#queues.set(key, queue);
    }
  }

  /** The oldest waiting position of each conversation, in order. Only these may be leased. */
  heads(isWaiting: (position: number) => boolean): number[] {
    const heads: number[] = [];
    for (const [key, queue] of this.#queues) {
      while (queue.taken < queue.positions.length && !isWaiting(queue.positions[queue.taken]!))
        queue.taken++;
      if (queue.taken * 2 > queue.positions.length) {
        queue.positions = queue.positions.slice(queue.taken);
        queue.taken = 0;
      }
      if (queue.positions.length > 0) heads.push(queue.positions[queue.taken]!);
      else this.#queues.delete(key);
    }
    return heads.sort((a, b) => a - b);
  }
}

/** Answers to one request are a conversation even without an id. Anything else stands alone. */
function conversationOf({ position, entry }: Placed): string | number {
  const { conversationId, inReplyTo, receiver } = entry.message.envelope;
  const key = nameKey(
    isPlatformName(receiver) ? facilitatorLane(entry.message) : conversationId || inReplyTo,
  );
  if (key.length > MAX_KEY_LENGTH) return createHash('sha256').update(key).digest('base64');
  return key || position;
}

/** What one agent asks of the facilitator takes effect in order, whichever replicas handle it. */
function facilitatorLane({ envelope, origin }: Mail): string {
  const isAnswer =
    envelope.inReplyTo && !hasPerformative(envelope, 'discard', 'cancel', 'unsubscribe');
  return isAnswer ? envelope.inReplyTo : `from ${origin.agent}`;
}
