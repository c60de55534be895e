import { createHash } from 'node:crypto';
import { nameKey, overLimit, StatusError, type Receipt, type SendResult } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Letter } from '../rules/letter.js';
import { refused } from '../rules/results.js';
import { deleteReceipts, readReceipts, saveReceipts, type Kept } from '../sql/idempotency-keys.js';

/** The receipts of sends that have an idempotency key, as one commit sees and changes them. */
export class Receipts {
  readonly #added = new Map<string, Receipt>();
  readonly #released: string[] = [];

  static async load(change: Change, letters: readonly Letter[]): Promise<Receipts> {
    const keys = letters.map((letter) => storedKey(letter, letter.options.idempotencyKey));
    return new Receipts(change, await readReceipts(change.transaction, keys));
  }

  private constructor(
    private readonly change: Change,
    private readonly stored: Map<string, Kept>,
  ) {}

  /** Sends the letter, unless its key has been used. */
  once(letter: Letter, send: () => Receipt | StatusError): SendResult {
    const { idempotencyKey, releaseKey } = letter.options;
    if (releaseKey) this.#released.push(storedKey(letter, releaseKey));
    const receipt = idempotencyKey ? this.#sendUnderKey(letter, send) : send();
    return receipt instanceof StatusError ? refused(receipt) : { receipt };
  }

  async save(): Promise<void> {
    const { transaction, head, nowMs, settings } = this.change;
    await saveReceipts(transaction, [...this.#added], nowMs + settings.idempotencyWindow);
    if (this.#released.length === 0) return;
    head.keyCount -= await deleteReceipts(transaction, this.#released);
    this.change.touch();
  }

  #sendUnderKey(letter: Letter, send: () => Receipt | StatusError): Receipt | StatusError {
    const { head, nowMs, settings } = this.change;
    const key = storedKey(letter, letter.options.idempotencyKey);
    const kept = this.stored.get(key);
    const first =
      this.#added.get(key) ?? (kept && kept.expiresMs > nowMs ? kept.receipt : undefined);
    if (first && letter.options.failIfRepeated)
      return new StatusError('ALREADY_EXISTS', 'the idempotency key has been used');
    if (first) return first;
    if (!kept && head.keyCount >= settings.maxIdempotencyKeys)
      return overLimit(
        `${settings.maxIdempotencyKeys} idempotency keys are being remembered (--max-idempotency-keys, --idempotency-window)`,
      );
    const receipt = send();
    if (receipt instanceof StatusError) return receipt;
    this.#added.set(key, receipt);
    if (!kept) head.keyCount++;
    return receipt;
  }
}

/** Scoped to the sender, whose name can be of any length. */
function storedKey({ origin }: Letter, key: string): string {
  return createHash('sha256')
    .update(JSON.stringify([nameKey(origin.agent), key, origin.verified?.nameId]))
    .digest('base64url');
}
