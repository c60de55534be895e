// A space has one quota of stored bytes, and the transport keeps the sum. A service asks it for room
// before it grows by much, and otherwise tells it now and then what it has.
import type { Transport } from '@entente/contracts';
import type { SpaceContext } from '../service.js';

export const REPORT_STORAGE_MS = 1000;
/** The part of the quota that a replica may add without asking. */
const UNASKED_SHARE = 1 / 100;
const ASK_TIMEOUT_MS = 2000;

/** One service's part of what its space stores. */
export class StorageShare {
  /** These two are as last agreed with the transport. */
  #own: number | undefined;
  #others = 0;
  #unasked = 0;
  #hasJustAsked = false;

  constructor(
    readonly space: SpaceContext,
    private readonly transport: Pick<Transport, 'reportStorage'>,
  ) {}

  /** Whether the service could have this much in all, by what it last heard of the others. */
  fits(bytes: number, share = 1): boolean {
    return this.#others + bytes <= this.space.quotas.storedBytes * share;
  }

  /**
   * Throws unless there is room.
   *
   * @param measure Gives what the service has without these bytes.
   * @param mailBytes Mail that needs room too, and that the transport will count when it comes.
   */
  async take(
    wantedBytes: number,
    measure: () => number | Promise<number>,
    mailBytes = 0,
  ): Promise<void> {
    const unasked = this.#unasked + wantedBytes;
    const isLittle = unasked <= this.space.quotas.storedBytes * UNASKED_SHARE;
    if (isLittle && this.fits((this.#own ?? Infinity) + unasked + mailBytes)) {
      this.#unasked = unasked;
      return;
    }
    this.#hasJustAsked = true;
    const bytes = await measure();
    // No mail comes in while the transport is away, so what was last heard will do.
    const hasRoom = await this.#tell(bytes, wantedBytes, mailBytes).catch(() =>
      this.fits(bytes + wantedBytes + mailBytes),
    );
    if (!hasRoom) throw this.space.refuse('storedBytes');
  }

  /** Call it every `REPORT_STORAGE_MS`. */
  async report(measure: () => Promise<number>): Promise<void> {
    // What has just been given room may not be stored yet.
    if (this.#hasJustAsked) return void (this.#hasJustAsked = false);
    const bytes = await measure();
    const isTight = !this.fits(bytes, 1 / 2);
    if (!this.#hasJustAsked && (bytes !== this.#own || isTight)) await this.#tell(bytes, 0);
  }

  async #tell(bytes: number, wantedBytes: number, mailBytes = 0): Promise<boolean> {
    const { hasRoom, otherBytes } = await this.transport.reportStorage(
      { bytes, wantedBytes, mailBytes },
      { signal: AbortSignal.timeout(ASK_TIMEOUT_MS) },
    );
    this.#own = bytes + (hasRoom ? wantedBytes : 0);
    this.#others = otherBytes;
    this.#unasked = 0;
    return hasRoom;
  }
}
