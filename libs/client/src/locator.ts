import {
  CLIENT_SERVICES,
  hasCode,
  StatusError,
  type CallOptions,
  type Platform,
} from '@entente/contracts';

const LOOK_TIMEOUT_MS = 5000;

/** "directory" for entente.directory.v1.DirectoryService. */
export function homeOf(service: string): string {
  return service.split('.')[1]!;
}

/**
 * For a client that cannot reach the services where the platform says that they are: ENTENTE_PROXY
 * and the like. The transport and the naming service have options of their own.
 */
export function givenAddresses(directory: string | undefined): Record<string, string | undefined> {
  const given = Object.values(CLIENT_SERVICES)
    .map(homeOf)
    .filter((home) => home !== 'transport' && home !== 'naming')
    .map((home) => [home, process.env[`ENTENTE_${home.toUpperCase()}`]] as const);
  return { ...Object.fromEntries(given), directory };
}

/**
 * Knows where each service is. It takes all of them to be at the one address that it was given
 * until a call shows otherwise, so a platform in one process is never asked.
 */
export class Locator {
  #found: Record<string, string> | undefined;
  #isLookingAhead = false;

  constructor(
    private readonly address: string,
    private readonly given: Record<string, string | undefined>,
    private readonly getAddresses: Platform['getAddresses'],
  ) {}

  addressOf(home: string): string {
    return this.given[home] || this.#found?.[home] || this.address;
  }

  /** For a call that cannot be made twice. */
  async lookOnce(home: string, options: CallOptions): Promise<void> {
    if (!this.#found && !this.given[home]) await this.#look(options);
  }

  /** Returns if the call that failed at `tried` should be made elsewhere, and throws otherwise. */
  async recover(home: string, tried: string, error: unknown, options: CallOptions): Promise<void> {
    if (!(error instanceof StatusError)) throw error;
    const isAbsent = error.code === 'UNIMPLEMENTED';
    // A service that was found elsewhere may have moved again.
    const mayHaveMoved = error.code === 'UNAVAILABLE' && tried !== this.address;
    if (this.given[home] || !(isAbsent || mayHaveMoved)) throw error;
    if (!isAbsent) {
      // The call may have taken effect, so only the next one goes to the new address.
      this.#lookAhead();
      throw error;
    }
    await this.#look(options);
    if (this.addressOf(home) !== tried) return;
    throw new StatusError(
      'UNIMPLEMENTED',
      `the platform at ${this.address} has no ${home} service that takes this call; if one runs apart, give the other services its address (--${home})`,
      { cause: error },
    );
  }

  /** One at a time, or they would pile up behind a platform that has stopped answering. */
  #lookAhead(): void {
    if (this.#isLookingAhead) return;
    this.#isLookingAhead = true;
    this.#look({ signal: AbortSignal.timeout(LOOK_TIMEOUT_MS) })
      .catch(() => {})
      .finally(() => (this.#isLookingAhead = false));
  }

  async #look(options: CallOptions): Promise<void> {
    try {
      this.#found = (await this.getAddresses({}, options)).addresses;
    } catch (error) {
      if (!hasCode(error, 'UNIMPLEMENTED')) throw error;
      this.#found = {};
    }
  }
}
