import { createHash } from 'node:crypto';
import { hasPerformative, nameKey, type Mail, type SenderOrder } from '@entente/contracts';
import type { Placed } from './entry.js';

const MAX_KEY_LENGTH = 64;

/** The waiting positions of a shared inbox by ordering key, as far as it has been read. */
export class OrderingIndex {
  /** The position to read on from. */
  next = 1;
  /** Each a queue, oldest first, whose first `taken` are settled. */
  readonly #queues = new Map<string | number, { positions: number[]; taken: number }>();

  constructor(readonly keyOf: OrderingKey) {}

  add(mail: readonly Placed[], next: number): void {
    this.next = next;
    for (const placed of mail) {
      const key = shortened(nameKey(this.keyOf(placed.entry.message))) || placed.position;
      const queue = this.#queues.get(key) ?? { positions: [], taken: 0 };
      queue.positions.push(placed.position);
      this.#queues.set(key, queue);
    }
  }

  /** The oldest waiting position of each key, in order. Only these may be leased. */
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

/** Messages with the same key are leased one at a time, in order. One with an empty key stands alone. */
export type OrderingKey = (message: Mail) => string;

/** Answers to one request are a conversation even without an id. */
export function byConversation({ envelope }: Mail): string {
  return envelope.conversationId || envelope.inReplyTo;
}

export function bySender({ followUps }: SenderOrder): OrderingKey {
  return ({ envelope, origin }) =>
    envelope.inReplyTo && !hasPerformative(envelope, ...followUps)
      ? envelope.inReplyTo
      : `from ${origin.agent}`;
}

function shortened(key: string): string {
  return key.length > MAX_KEY_LENGTH ? createHash('sha256').update(key).digest('base64') : key;
}
