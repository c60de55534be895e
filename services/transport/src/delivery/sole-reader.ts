import { StoredDelivery, type Delivery } from '@entente/contracts';
import type { Clock, Share } from '@entente/runtime';
import type { Row } from '../log/entry.js';
import {
  attemptOf,
  backingOffCount,
  expiryOf,
  isBackingOff,
  isWaiting,
  isWithheld,
  MAX_BACKING_OFF,
  oldestPosition,
  type InboxState,
} from '../log/inbox-state.js';
import { runAround } from '../log/ranges.js';
import { InHand } from './in-hand.js';
import {
  MAX_RESPONSE_BYTES,
  READ_BACK_BYTES,
  type MailSource,
  type ReadBack,
  type Window,
} from './mail-source.js';
import type { RowBuffer } from './row-buffer.js';

/** Fresh mail is kept for a reader that is this close behind, which spares reading it back. */
const MAX_BUFFERED_BYTES = 2 * 1024 * 1024;
const MAX_EXPIRED_AT_ONCE = 1000;

export interface SoleReaderOptions {
  window: Window;
  share: Share;
  buffer: RowBuffer;
  readBack: ReadBack;
  clock: Clock;
  expire(positions: number[]): Promise<void>;
}

/** An inbox's mail in order, for its only reader. */
export class SoleReader implements MailSource {
  cursor: number;
  readonly #options: SoleReaderOptions;
  #state: InboxState;
  #isPruned = true;
  readonly #inHand = new InHand();
  /** By position: the failures that it had when it was last sent. Only those that had any. */
  readonly #failuresSent = new Map<number, number>();

  constructor(state: InboxState, options: SoleReaderOptions) {
    this.#state = state;
    this.#options = options;
    this.cursor = oldestPosition(state);
  }

  onState(state: InboxState, rows: readonly Row[]): void {
    this.#state = state;
    this.#isPruned = false;
    const { buffer } = this.#options;
    for (const row of rows) if (buffer.bytes < MAX_BUFFERED_BYTES) buffer.append(row);
  }

  async take(): Promise<Delivery[]> {
    const { share, buffer, readBack } = this.#options;
    while (!share.isWaiting) {
      this.#forgetSettled();
      if (isWithheld(this.#state)) break;
      const expired: number[] = [];
      const deliveries = await this.#takeRetries(expired);
      let isShort = deliveries?.length === 0 && this.#takeBuffered(deliveries, expired);
      if (isShort && deliveries?.length === 0) {
        const { next } = this.#state;
        const rows = await readBack(this.cursor, READ_BACK_BYTES);
        // A row is missing only if its mail was settled after the state that we have.
        if (rows) this.cursor = Math.max(this.cursor, rows[0]?.first ?? next);
        if (rows) buffer.prepend(rows);
        isShort = rows !== undefined && this.#takeBuffered(deliveries, expired);
      }
      buffer.advanceTo(this.cursor);
      if (expired.length > 0) await this.#options.expire(expired);
      if (!deliveries) break;
      if (deliveries.length > 0 || (!isShort && expired.length === 0)) return deliveries;
    }
    return [];
  }

  close(): void {
    this.#options.buffer.clear();
  }

  /** Says whether it stopped for want of rows. */
  #takeBuffered(deliveries: Delivery[], expired: number[]): boolean {
    const state = this.#state;
    const { clock, share } = this.#options;
    if (backingOffCount(state) >= MAX_BACKING_OFF) return false;
    const nowMs = clock.now();
    let bytes = 0;
    while (expired.length < MAX_EXPIRED_AT_ONCE) {
      this.cursor = runAround(state.settled, this.cursor)?.[1] ?? this.cursor;
      const row = this.#options.buffer.advanceTo(this.cursor);
      const entry = row?.entries[this.cursor - row.first];
      if (this.cursor >= state.next || !this.#hasRoom()) return false;
      if (!entry) return true;
      if (isBackingOff(state, this.cursor)) {
        this.cursor++;
        continue;
      }
      if (expiryOf(state, this.cursor, entry.message) <= nowMs) {
        expired.push(this.cursor++);
        continue;
      }
      bytes += entry.bytes;
      const fits =
        deliveries.length === 0
          ? share.holdOrQueue(bytes)
          : bytes <= MAX_RESPONSE_BYTES && share.tryHold(bytes);
      if (!fits) return false;
      deliveries.push(this.#delivery(this.cursor++, row));
    }
    return false;
  }

  #hasRoom(): boolean {
    if (isWithheld(this.#state)) return false;
    const { count, bytes } = this.#inHand;
    if (count === 0) return true;
    const { singlyBelow } = this.#state;
    if (singlyBelow !== undefined && oldestPosition(this.#state) < singlyBelow) return false;
    return count < this.#options.window.messages && bytes < this.#options.window.bytes;
  }

  /** A message that gains a failure behind the cursor has been sent back for another try. Undefined if it must wait for memory. */
  async #takeRetries(expired: number[]): Promise<Delivery[] | undefined> {
    const deliveries: Delivery[] = [];
    let row: Row | undefined;
    for (const key in this.#state.failures) {
      const position = Number(key);
      // It may have been settled while a row was being read.
      const failures = this.#state.failures[position] ?? 0;
      if (position >= this.cursor || failures <= (this.#failuresSent.get(position) ?? 0)) continue;
      if (isBackingOff(this.#state, position)) continue;
      if (!this.#inHand.has(position) && !this.#hasRoom()) continue;
      // Those of one row go together.
      if (!row?.entries[position - row.first]) {
        if (deliveries.length > 0) break;
        const rows = await this.#options.readBack(position, 1);
        if (!rows) return undefined;
        [row] = rows;
      }
      const entry = row?.entries[position - row.first];
      this.#failuresSent.set(position, failures);
      if (entry && expiryOf(this.#state, position, entry.message) <= this.#options.clock.now())
        expired.push(position);
      else if (entry) deliveries.push(this.#delivery(position, row!));
    }
    return deliveries;
  }

  #delivery(position: number, { first, entries, encoded }: Row): Delivery {
    const index = position - first;
    const { message, bytes } = entries[index]!;
    this.#inHand.add(position, bytes);
    const failures = this.#state.failures[position];
    if (failures) this.#failuresSent.set(position, failures);
    const attempt = attemptOf(this.#state, position);
    return new StoredDelivery(position, attempt, message, encoded, index);
  }

  #forgetSettled(): void {
    if (this.#isPruned) return;
    this.#isPruned = true;
    const state = this.#state;
    this.#inHand.prune(
      state.retries ? Infinity : state.settled.at(-1)!,
      (position) => isWaiting(state, position) && !isBackingOff(state, position),
    );
    for (const position of this.#failuresSent.keys())
      if (!isWaiting(state, position)) this.#failuresSent.delete(position);
  }
}
