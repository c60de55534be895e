import type { Transaction } from '@entente/store';
import {
  deleteDeadLetters,
  findDeadLetters,
  insertDeadLetters,
  type StoredDeadLetter,
} from './sql/dead-letters.js';
import type { Head } from './sql/head.js';

const DROPPED_AT_ONCE = 2000;

interface Death extends Pick<StoredDeadLetter, 'agent' | 'reason'> {
  message: { id: string; traceparent: string };
}

/** The dead letters as one transaction changes them, with their totals in the head kept true. */
export class DeadLetters {
  /** Without their messages, which a commit could not hold all at once. */
  readonly added: Death[] = [];
  /** How many this transaction dropped for their age or the size limit. */
  dropped = 0;
  isChanged = false;
  readonly #transaction: Transaction;
  readonly #head: Head;
  #unwritten: StoredDeadLetter[] = [];

  constructor(transaction: Transaction, head: Head) {
    this.#transaction = transaction;
    this.#head = head;
  }

  add(letter: StoredDeadLetter): void {
    const { id, traceparent } = letter.entry.message;
    this.added.push({ agent: letter.agent, reason: letter.reason, message: { id, traceparent } });
    this.#unwritten.push(letter);
    this.#head.deadCount++;
    this.#head.deadBytes += letter.entry.bytes;
    this.isChanged = true;
  }

  /** Returns how many of them there were. */
  async remove(ids: readonly number[]): Promise<number> {
    await this.write();
    const removed = ids.length > 0 ? await deleteDeadLetters(this.#transaction, ids) : [];
    for (const { bytes } of removed) this.#head.deadBytes -= bytes;
    this.#head.deadCount -= removed.length;
    this.isChanged ||= removed.length > 0;
    return removed.length;
  }

  /** Drops some of the oldest, if they are past either limit. Says whether it did. */
  async dropOldest(maxBytes: number, diedBeforeMs: number): Promise<boolean> {
    await this.write();
    let bytesLeft = this.#head.deadBytes;
    const ids: number[] = [];
    for (const { id, bytes, diedAtMs } of await findDeadLetters(
      this.#transaction,
      '',
      0,
      DROPPED_AT_ONCE,
    )) {
      if (bytesLeft <= maxBytes && diedAtMs >= diedBeforeMs) break;
      bytesLeft -= bytes;
      ids.push(id);
    }
    const count = await this.remove(ids);
    this.dropped += count;
    this.#head.deadDropped += count;
    return count > 0;
  }

  /** Makes what was added visible to this transaction's own queries. */
  async write(): Promise<void> {
    const unwritten = this.#unwritten;
    this.#unwritten = [];
    if (unwritten.length > 0) await insertDeadLetters(this.#transaction, unwritten);
  }

  async save(maxBytes: number): Promise<void> {
    await this.write();
    while (this.#head.deadBytes > maxBytes && (await this.dropOldest(maxBytes, 0)));
  }
}
