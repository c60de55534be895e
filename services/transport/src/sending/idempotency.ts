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
    const keys = submissions.flatMap((submission) =>
      storedKeys(commit.routes, submission, submission.options.idempotencyKey),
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
    if (releaseKey) this.#released.push(...storedKeys(this.commit.routes, submission, releaseKey));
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
    const { head, nowMs, routes, settings } = this.commit;
    const keys = storedKeys(routes, submission, submission.options.idempotencyKey);
    const key = keys[0]!;
    const kept = this.stored.get(key);
    const live = keys
      .map((one) => this.stored.get(one))
      .find((one) => one && one.expiresMs > nowMs);
    const first = this.#added.get(key) ?? live?.receipt;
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

/**
 * Where a key is stored, and then where it may be from before. It is scoped to the holder of the
 * sender's name, in a spell of open mode too, and the first holder inherits those of open mode.
 */
function storedKeys(routes: Routes, { origin }: Submission, key: string): string[] {
  const agent = origin.dialect ? undefined : routes.agent(origin.agent);
  const holder = origin.verified?.nameId ?? agent?.owner;
  const inherits = holder && holder === agent?.owner && (agent.isAdopted || !origin.verified);
  return (inherits ? [holder, undefined] : [holder]).map((id) =>
    createHash('sha256')
      .update(JSON.stringify([nameKey(origin.agent), key, id]))
      .digest('base64url'),
  );
}

export function refused({ code, message }: StatusError): SendResult {
  return { refusal: { code, message } };
}
