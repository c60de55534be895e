import { CREDENTIAL_HEADERS, hasCode, StatusError } from '@entente/contracts';
import { createProof, readCredential, type Credential, type KeyPair } from '@entente/identity';

/** After a failure, while the credential in hand is still good. */
const RETRY_AFTER_MS = 1000;
/** One with less left than this could expire on its way. */
const MIN_LEFT_MS = 500;
const CURED_BY_RENEWAL = /the credential (has expired|was not signed by this platform)/;

export interface SignerOptions {
  key: KeyPair;
  /** One that was kept from before, perhaps expired. */
  credential?: string;
  /** Gets a fresh credential for the key, from the naming service. */
  obtain(): Promise<string>;
  /** By default, the machine's clock. */
  now?: () => number;
}

export function isUsable({ expiresAtMs }: Credential, nowMs = Date.now()): boolean {
  return expiresAtMs - nowMs >= MIN_LEFT_MS;
}

/** The metadata for one call, by its gRPC path. */
export async function proofHeaders(
  key: KeyPair,
  credential: string,
  method: string,
  nowMs = Date.now(),
  ledger?: string,
): Promise<Record<string, string>> {
  return {
    [CREDENTIAL_HEADERS.credential]: credential,
    [CREDENTIAL_HEADERS.proof]: await createProof(key, credential, method, nowMs, ledger),
  };
}

/** Proves a key on each call, and renews its credential well before that expires. */
export class Signer {
  readonly #options: SignerOptions;
  #held: { token: string; credential: Credential } | undefined;
  #obtaining: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;
  #isStale = false;

  constructor(options: SignerOptions) {
    this.#options = options;
    if (options.credential) this.#hold(options.credential);
  }

  /** The platform has said that the credential in hand must be renewed. */
  get isStale(): boolean {
    return this.#isStale;
  }

  /** Asks the naming service only if there is none that is still good. */
  async current(): Promise<{ token: string; credential: Credential }> {
    if (!this.#held || this.#isStale || !isUsable(this.#held.credential, this.#now()))
      await this.#obtain();
    return this.#held!;
  }

  /** @param ledger For a service: the one of --space-databases where the proof is to be recorded. */
  readonly sign = async (method: string, ledger?: string): Promise<Record<string, string>> => {
    const { token } = await this.current();
    return proofHeaders(this.#options.key, token, method, this.#now(), ledger);
  };

  /** Neither a clock that is behind nor a restored platform's new keys are a reason to give up. */
  readonly onRefusal = (refusal: StatusError): StatusError => {
    if (!CURED_BY_RENEWAL.test(refusal.message)) return refusal;
    this.#isStale = true;
    return new StatusError('UNAVAILABLE', refusal.message, { cause: refusal });
  };

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #now(): number {
    return this.#options.now?.() ?? Date.now();
  }

  #obtain(): Promise<void> {
    return (this.#obtaining ??= this.#options
      .obtain()
      .then((token) => this.#hold(token))
      .finally(() => (this.#obtaining = undefined)));
  }

  /** Renewing a third of the way through leaves two thirds for the naming service to be down. */
  #hold(token: string): void {
    const credential = readCredential(token);
    this.#held = { token, credential };
    this.#isStale = false;
    const { issuedAtMs, expiresAtMs } = credential;
    const dueInMs = issuedAtMs + (expiresAtMs - issuedAtMs) / 3 - this.#now();
    // The floor keeps a clock that is far ahead from renewing without pause.
    this.#renewAfter(Math.min(Math.max(dueInMs, RETRY_AFTER_MS), 2 ** 31 - 1));
  }

  #renewAfter(delayMs: number): void {
    clearTimeout(this.#timer);
    if (this.#isClosed) return;
    const renew = (): void => {
      // A refusal will reach the caller by its next call.
      this.#obtain().catch(
        (error: unknown) => hasCode(error, 'UNAUTHENTICATED') || this.#renewAfter(RETRY_AFTER_MS),
      );
    };
    this.#timer = setTimeout(renew, delayMs).unref();
  }
}
