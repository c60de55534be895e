import { attempts, hasCode, messageOf, StatusError, type SecureProxy } from '@entente/contracts';
import { hasGoodSignature, type PlacedMail } from './mail-signature.js';

/** How long a key that the proxy has discarded is still believed. */
const KEYS_FRESH_MS = 60_000;
const CALL_TIMEOUT_MS = 5000;
const FAILURES_BEFORE_REPORT = 8;

export interface SignatureCheckOptions {
  /** Refuse what is not signed even if the platform says that the agent is not protected. */
  isRequired?: boolean | undefined;
  report(error: Error): void;
}

/** Checks that one agent's mail has passed its proxy. An agent with no proxy pays nothing for it. */
export class SignatureCheck {
  #isExpected: boolean;
  /** Undefined if the proxy has not been asked, or does not protect the agent. */
  #keys: Map<string, Buffer> | undefined;
  #fetchedMs = 0;

  constructor(
    private readonly proxy: SecureProxy,
    private readonly name: string,
    private readonly options: SignatureCheckOptions,
  ) {
    this.#isExpected = options.isRequired ?? false;
  }

  /** The transport says that the agent is protected. */
  expect(): void {
    this.#isExpected = true;
  }

  /** If not, only `refuse` can tell, since the keys or the protection may have changed. */
  isAllGood(mail: readonly PlacedMail[]): boolean {
    if (!this.#isExpected) return !mail.some(({ message }) => message.signature);
    const keys = this.#keys;
    if (!keys || performance.now() - this.#fetchedMs > KEYS_FRESH_MS) return false;
    return mail.every((one) => hasGoodSignature(keys, one));
  }

  /** Returns the mail that must not be handled. While the proxy is away, it waits. */
  async refuse<One extends PlacedMail>(mail: readonly One[], signal: AbortSignal): Promise<One[]> {
    for await (const { failures } of attempts(signal)) {
      try {
        await this.#fetch();
        return this.#unsigned(mail);
      } catch (cause) {
        const reason = `mail waits until the proxy gives the keys to check it with: ${messageOf(cause)}`;
        if (failures === FAILURES_BEFORE_REPORT) this.options.report(new Error(reason, { cause }));
      }
    }
    throw new StatusError('CANCELLED', 'the reader was closed');
  }

  #unsigned<One extends PlacedMail>(mail: readonly One[]): One[] {
    if (!this.#isExpected) return [];
    const keys = this.#keys ?? new Map<string, Buffer>();
    const refused = mail.filter((one) => !hasGoodSignature(keys, one));
    if (refused.length > 0)
      this.options.report(
        new Error(
          `refused ${refused.length} of its messages for want of the proxy's signature; they are dead letters`,
        ),
      );
    return refused;
  }

  async #fetch(): Promise<void> {
    const askedMs = performance.now();
    try {
      const { keys } = await this.proxy.getSigningKeys(
        { name: this.name },
        { signal: AbortSignal.timeout(CALL_TIMEOUT_MS) },
      );
      this.#keys = new Map(Object.entries(keys));
      this.#fetchedMs = askedMs;
      this.#isExpected = true;
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
      this.#keys = undefined;
      this.#isExpected = this.options.isRequired ?? false;
    }
  }
}
