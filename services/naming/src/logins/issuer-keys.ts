import { messageOf, StatusError } from '@entente/contracts';
import type { Clock, Logger } from '@entente/runtime';
import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose';
import { discoveryOf, type Issuer } from '../rules/policy.js';
import { fetchJson } from './fetch-json.js';

const FRESH_MS = 5 * 60_000;
/** While the issuer is down, the keys that it last gave serve for this long. */
const USABLE_MS = 3_600_000;
/** Anyone can ask for a key that we do not have, and that must not become a flood at the issuer. */
const FETCH_GAP_MS = 5000;

/** One issuer's public keys, fetched when they are first needed. */
export class IssuerKeys {
  #keys: JWTVerifyGetKey | undefined;
  #fetchedAtMs = -Infinity;
  #triedAtMs = -Infinity;
  #fetching: Promise<void> | undefined;
  #failure = '';

  constructor(
    private readonly issuer: Issuer,
    private readonly clock: Clock,
    private readonly log: Logger,
  ) {}

  readonly find: JWTVerifyGetKey = async (header, token) => {
    if (this.clock.now() - this.#fetchedAtMs >= FRESH_MS) await this.#refresh();
    if (!this.#keys || this.clock.now() - this.#fetchedAtMs >= USABLE_MS) throw this.#unavailable();
    try {
      return await this.#keys(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      await this.#refresh();
      if (this.#failure) throw this.#unavailable();
      return this.#keys(header, token);
    }
  };

  async #refresh(): Promise<void> {
    if (this.clock.now() - this.#triedAtMs >= FETCH_GAP_MS)
      this.#fetching ??= this.#fetch().finally(() => (this.#fetching = undefined));
    await this.#fetching;
  }

  async #fetch(): Promise<void> {
    try {
      const url = this.issuer.jwks ?? (await this.#discover());
      this.#keys = createLocalJWKSet((await fetchJson(url, this.issuer)) as JSONWebKeySet);
      this.#fetchedAtMs = this.clock.now();
      this.#failure = '';
    } catch (error) {
      this.#failure = messageOf(error);
      this.log.warn(
        { issuer: this.issuer.name, cause: this.#failure },
        "cannot fetch an issuer's keys",
      );
    }
    this.#triedAtMs = this.clock.now();
  }

  async #discover(): Promise<string> {
    const { issuer } = this.issuer;
    const discovery = discoveryOf(this.issuer);
    const found = (await fetchJson(discovery, this.issuer)) as {
      issuer?: unknown;
      jwks_uri?: unknown;
    } | null;
    if (found?.issuer !== issuer) throw new Error(`${discovery} is not about the issuer ${issuer}`);
    if (typeof found.jwks_uri !== 'string') throw new Error(`${discovery} gives no jwks_uri`);
    return found.jwks_uri;
  }

  #unavailable(): StatusError {
    return new StatusError(
      'UNAVAILABLE',
      `the keys of the issuer ${this.issuer.name} cannot be fetched: ${this.#failure}`,
    );
  }
}
