import { createHash } from 'node:crypto';
import { nameKey, overLimit, StatusError, type Receipt, type SendResult } from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import {
  deleteReceipts,
  readReceipts,
  saveReceipts,
  type Kept,
} from '../log/sql/idempotency-keys.js';
import type { Routes } from '../routing/routes.js';
import type { Submission } from './submission.js';

/** The receipts of sends that have an idempotency key, as one commit sees and changes them. */
export class Receipts {
  readonly #added = new Map<string, Receipt>();
  readonly #released: string[] = [];

  static async load(commit: Commit<Routes>, submissions: readonly Submission[]): Promise<Receipts> {
    const keys = submissions.map((submission) =>
      storedKey(submission, submission.options.idempotencyKey),
    );
    return new Receipts(commit, await readReceipts(commit.transaction, keys));
  }

  private constructor(
    private readonly commit: Commit<Routes>,
    private readonly stored: Map<string, Kept>,
  ) {}

  /** Sends the message, unless its key has been used. */
  once(submission: Submission, send: () => Receipt | StatusError): SendResult {
    const { idempotencyKey, releaseKey } = submission.options;
    if (releaseKey) this.#released.push(storedKey(submission, releaseKey));
    const receipt = idempotencyKey ? this.#sendUnderKey(submission, send) : send();
    return receipt instanceof StatusError ? refused(receipt) : { receipt };
  }

  async save(): Promise<void> {
    const { transaction, head, nowMs, settings } = this.commit;
    saveReceipts(transaction, [...this.#added], nowMs + settings.idempotencyWindow);
    if (this.#released.length === 0) return;
    head.keyCount -= await deleteReceipts(transaction, this.#released);
    this.commit.touch();
  }

  #sendUnderKey(submission: Submission, send: () => Receipt | StatusError): Receipt | StatusError {
    const { head, nowMs, settings } = this.commit;
    const key = storedKey(submission, submission.options.idempotencyKey);
    const kept = this.stored.get(key);
    const first =
      this.#added.get(key) ?? (kept && kept.expiresMs > nowMs ? kept.receipt : undefined);
    if (first && submission.options.failIfRepeated)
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
function storedKey({ origin }: Submission, key: string): string {
  return createHash('sha256')
    .update(JSON.stringify([nameKey(origin.agent), key, origin.verified?.nameId]))
    .digest('base64url');
}

export function refused({ code, message }: StatusError): SendResult {
  return { refusal: { code, message } };
}
