// Replicas pass all of their calls over one stream, so that what is ready together shares a write.
// A gRPC call for each would cost more than the owner's own work on it. Both ends use this file.
import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { Wakeup, type CallFrame } from '@entente/contracts';
import type { MemoryBudget, Share } from '@entente/runtime';

const MAX_BATCH_BYTES = 1024 * 1024;
const FRAME_OVERHEAD_BYTES = 64;
/** How far one call may send ahead of its reader. A slow reader so holds up no other call. */
const WINDOW_BYTES = 256 * 1024;

export type Frame = Pick<CallFrame, 'call'> & Partial<CallFrame>;

export function sizeOf({ message, context = '' }: Frame): number {
  return FRAME_OVERHEAD_BYTES + (message?.length ?? 0) + context.length;
}

/** The frames on their way to the other end. */
export class Outbox {
  readonly #frames: Frame[] = [];
  readonly #posted = new Wakeup();
  readonly #share: Share;
  #bytes = 0;
  #isClosed = false;

  constructor(budget: MemoryBudget) {
    this.#share = budget.share();
  }

  post(frame: Frame): void {
    if (this.#isClosed) return;
    this.#frames.push(frame);
    this.#share.resize((this.#bytes += sizeOf(frame)));
    this.#posted.notify();
  }

  /** What has been posted still goes. */
  close(): void {
    this.#isClosed = true;
    this.#share.release();
    this.#posted.notify();
  }

  async *batches(): AsyncGenerator<CallFrame[]> {
    while (this.#frames.length > 0 || !this.#isClosed) {
      if (this.#frames.length === 0) await this.#posted.wait();
      await afterPendingInput();
      let bytes = 0;
      const over = this.#frames.findIndex(
        (frame, index) => (bytes += sizeOf(frame)) > MAX_BATCH_BYTES && index > 0,
      );
      const batch = this.#frames.splice(0, over < 0 ? this.#frames.length : over);
      for (const frame of batch) this.#bytes -= sizeOf(frame);
      if (!this.#isClosed) this.#share.resize(this.#bytes);
      if (batch.length > 0) yield batch as CallFrame[];
    }
  }
}

/** One end of one call. */
export class LinkedCall {
  /** The other end's last frame, once it has sent one. */
  ending: CallFrame | undefined;
  readonly #received: CallFrame[] = [];
  readonly #arrived = new Wakeup();
  readonly #credited = new Wakeup();
  readonly #share: Share;
  #receivedBytes = 0;
  #takenBytes = 0;
  #sentAheadBytes = 0;
  #isClosed = false;

  /** @param budget Counts what has been received and not yet taken. */
  constructor(
    readonly id: number,
    private readonly outbox: Outbox,
    budget: MemoryBudget,
  ) {
    this.#share = budget.share();
  }

  /** Wait for `room` before sending again. */
  get isAhead(): boolean {
    return this.#sentAheadBytes > WINDOW_BYTES && !this.#isClosed;
  }

  send(frame: Omit<Frame, 'call'>): void {
    const numbered = { ...frame, call: this.id };
    if (frame.message) this.#sentAheadBytes += FRAME_OVERHEAD_BYTES + frame.message.length;
    if (!this.#isClosed) this.outbox.post(numbered);
  }

  async room(): Promise<void> {
    while (this.isAhead) await this.#credited.wait();
  }

  receive(frame: CallFrame): void {
    this.#sentAheadBytes -= frame.takenBytes;
    if (frame.takenBytes > 0) this.#credited.notify();
    if (frame.message) {
      this.#received.push(frame);
      this.#share.resize((this.#receivedBytes += frame.message.length));
    }
    if (frame.isLast) this.ending ??= frame;
    this.#arrived.notify();
  }

  /** Undefined after the last, or once this end is closed. */
  async take<T>(decode: (message: Buffer) => T): Promise<T | undefined> {
    while (this.#received.length === 0 && !this.ending && !this.#isClosed)
      await this.#arrived.wait();
    const message = this.#received.shift()?.message;
    if (!message) return undefined;
    this.#share.resize((this.#receivedBytes -= message.length));
    this.#takenBytes += FRAME_OVERHEAD_BYTES + message.length;
    if (this.#takenBytes > WINDOW_BYTES / 2 && !this.ending) {
      this.send({ takenBytes: this.#takenBytes });
      this.#takenBytes = 0;
    }
    return decode(message);
  }

  close(): void {
    this.#isClosed = true;
    this.#received.length = 0;
    this.#share.release();
    this.#arrived.notify();
    this.#credited.notify();
  }
}
