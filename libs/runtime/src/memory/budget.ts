const MIB = 1024 * 1024;
/** Shares up to this size have a part of the budget to themselves, so large mail never holds them up. */
const SMALL_SHARE_BYTES = 64 * 1024;

interface Lane {
  limitBytes: number;
  usedBytes: number;
  /** In order of arrival, each with the size that it waits for. */
  waiting: Map<Share, number>;
}

/** A limit on the bytes that many holders have in memory between them. They wait in turn. */
export class MemoryBudget {
  readonly #small: Lane;
  readonly #large: Lane;

  constructor(smallBytes: number, largeBytes: number) {
    this.#small = { limitBytes: smallBytes, usedBytes: 0, waiting: new Map() };
    this.#large = { limitBytes: largeBytes, usedBytes: 0, waiting: new Map() };
  }

  get usedBytes(): number {
    return this.#small.usedBytes + this.#large.usedBytes;
  }

  get waitingCount(): number {
    return this.#small.waiting.size + this.#large.waiting.size;
  }

  /** Somebody waits, or more is held than there is room for. */
  get isShort(): boolean {
    return [this.#small, this.#large].some(
      ({ waiting, usedBytes, limitBytes }) => waiting.size > 0 || usedBytes > limitBytes,
    );
  }

  /** An empty share. `onGranted` is called when it gets what it has waited for. */
  share(onGranted: () => void = () => {}): Share {
    return new Share(this.#laneFor, onGranted);
  }

  readonly #laneFor = (bytes: number): Lane =>
    bytes <= SMALL_SHARE_BYTES ? this.#small : this.#large;
}

/** One holder's part of a budget. Sizes are its whole size, not additions to it. */
export class Share {
  readonly #laneFor: (bytes: number) => Lane;
  readonly #onGranted: () => void;
  #bytes = 0;
  #queuedIn: Lane | undefined;

  constructor(laneFor: (bytes: number) => Lane, onGranted: () => void) {
    this.#laneFor = laneFor;
    this.#onGranted = onGranted;
  }

  get isWaiting(): boolean {
    return this.#queuedIn !== undefined;
  }

  /** How many wait in the same queue, itself included. */
  get queueLength(): number {
    return this.#queuedIn?.waiting.size ?? 0;
  }

  /** Grows to this size if that needs no wait, and says whether it has the size now. */
  tryHold(bytes: number): boolean {
    if (bytes <= this.#bytes) return true;
    const lane = this.#laneFor(bytes);
    const ownBytes = lane === this.#laneFor(this.#bytes) ? this.#bytes : 0;
    if (this.isWaiting || lane.waiting.size > 0 || !fits(lane, bytes, ownBytes)) return false;
    this.resize(bytes);
    return true;
  }

  /** Failing `tryHold`, joins the queue. It holds nothing there, so no two can wait for each other. */
  holdOrQueue(bytes: number): boolean {
    if (this.tryHold(bytes)) return true;
    if (this.isWaiting) return false;
    this.resize(0);
    this.#queuedIn = this.#laneFor(bytes);
    this.#queuedIn.waiting.set(this, bytes);
    Share.#admit(this.#queuedIn);
    return false;
  }

  /** Counts what is in memory already, whether or not there is room for it. */
  resize(bytes: number): void {
    if (bytes === this.#bytes) return;
    const before = this.#laneFor(this.#bytes);
    before.usedBytes -= this.#bytes;
    this.#bytes = bytes;
    this.#laneFor(bytes).usedBytes += bytes;
    Share.#admit(before);
  }

  /** Gives up what it holds, and its place in the queue. It can be used again. */
  release(): void {
    const lane = this.#queuedIn;
    this.#queuedIn = undefined;
    if (lane?.waiting.delete(this)) Share.#admit(lane);
    this.resize(0);
  }

  static #admit(lane: Lane): void {
    if (lane.waiting.size === 0) return;
    for (const [share, bytes] of lane.waiting) {
      if (!fits(lane, bytes, 0)) return;
      lane.waiting.delete(share);
      share.#queuedIn = undefined;
      share.#laneFor(share.#bytes).usedBytes -= share.#bytes;
      lane.usedBytes += share.#bytes = bytes;
      share.#onGranted();
    }
  }
}

/** What is larger than the whole limit goes alone. */
function fits({ usedBytes, limitBytes }: Lane, bytes: number, ownBytes: number): boolean {
  return usedBytes === ownBytes || usedBytes - ownBytes + bytes <= limitBytes;
}

/**
 * The process's budget for mail in transit. A holder of one part may wait for a later part, and
 * never for an earlier one. Mail takes a few times its size while it is decoded, stored or encoded.
 */
export const PROCESS_MEMORY = {
  /** Requests, from their first byte until they are committed. */
  incoming: new MemoryBudget(16 * MIB, 48 * MIB),
  /** Mail, from when it is read back until a socket has taken it. */
  outgoing: new MemoryBudget(16 * MIB, 64 * MIB),
  /** Mail that the gateway is writing to legacy agents. */
  legacy: new MemoryBudget(16 * MIB, 64 * MIB),
};
