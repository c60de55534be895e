import { nameKey } from '@entente/contracts';
import type { Transaction } from '@entente/store';
import {
  deleteDeadLetters,
  findDeadLetters,
  insertDeadLetters,
  type StoredDeadLetter,
} from './sql/dead-letters.js';
import type { Head } from './sql/head.js';

const DROPPED_AT_ONCE = 2000;
/** This part of the limit is kept for agents that have few dead letters, so that none can take it all. */
const RESERVED_SHARE = 1 / 16;
/** An agent has few if they take no more than this part of the limit. */
const FEW_SHARE = 1 / 128;
/** Each costs a query, and a broadcast can die for thousands. */
const AGENTS_AT_ONCE = 10;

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
  readonly #bytesBefore: number;
  /** Those that were added, by their agents' name keys. */
  readonly #byAgent = new Map<string, { ids: number[]; bytes: number }>();
  #unwritten: StoredDeadLetter[] = [];

  constructor(transaction: Transaction, head: Head) {
    this.#transaction = transaction;
    this.#head = head;
    this.#bytesBefore = head.deadBytes;
  }

  add(letter: StoredDeadLetter): void {
    const { id, traceparent } = letter.entry.message;
    this.added.push({ agent: letter.agent, reason: letter.reason, message: { id, traceparent } });
    this.#unwritten.push(letter);
    const key = nameKey(letter.agent);
    const own = this.#byAgent.get(key) ?? { ids: [], bytes: 0 };
    this.#byAgent.set(key, own);
    own.ids.push(letter.id);
    own.bytes += letter.entry.bytes;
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
      undefined,
      0,
      DROPPED_AT_ONCE,
    )) {
      if (bytesLeft <= maxBytes && diedAtMs >= diedBeforeMs) break;
      bytesLeft -= bytes;
      ids.push(id);
    }
    return this.#drop(ids);
  }

  /** Makes what was added visible to this transaction's own queries. */
  async write(): Promise<void> {
    const unwritten = this.#unwritten;
    this.#unwritten = [];
    if (unwritten.length > 0) await insertDeadLetters(this.#transaction, unwritten);
  }

  /** Near the limit, an agent's new letters push out its own oldest, and never another's. */
  async save(maxBytes: number): Promise<void> {
    await this.write();
    const head = this.#head;
    const unreserved = maxBytes * (1 - RESERVED_SHARE);
    if (head.deadBytes <= unreserved) return;
    // What is over a limit that has been lowered is left to the upkeep.
    const most = Math.max(maxBytes, this.#bytesBefore);
    const adders = [...this.#byAgent].sort(([, one], [, other]) => other.bytes - one.bytes);
    for (const [agent, { bytes }] of adders.slice(0, AGENTS_AT_ONCE)) {
      const target = Math.max(unreserved, head.deadBytes - bytes);
      while (await this.#dropOwn(agent, target, maxBytes * FEW_SHARE));
    }
    for (const [agent] of adders.slice(0, AGENTS_AT_ONCE))
      while (await this.#dropOwn(agent, most, 0));
    const rest = adders.flatMap(([, { ids }]) => ids);
    while (head.deadBytes > most && rest.length > 0)
      await this.#drop(rest.splice(0, DROPPED_AT_ONCE));
  }

  /** Drops some of an agent's oldest, while the total is over the target and it has more than it may keep. */
  async #dropOwn(agent: string, targetBytes: number, keptBytes: number): Promise<boolean> {
    let over = this.#head.deadBytes - targetBytes;
    if (over <= 0 || !agent) return false;
    const own = await findDeadLetters(this.#transaction, [agent], 0, DROPPED_AT_ONCE);
    let left =
      own.length < DROPPED_AT_ONCE ? own.reduce((sum, { bytes }) => sum + bytes, 0) : Infinity;
    const ids: number[] = [];
    for (const { id, bytes } of own) {
      if (over <= 0 || (keptBytes > 0 && left - bytes < keptBytes)) break;
      over -= bytes;
      left -= bytes;
      ids.push(id);
    }
    return this.#drop(ids);
  }

  async #drop(ids: readonly number[]): Promise<boolean> {
    const count = await this.remove(ids);
    this.dropped += count;
    this.#head.deadDropped += count;
    return count > 0;
  }
}
