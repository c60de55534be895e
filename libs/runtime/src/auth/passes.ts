import {
  API_KEY_PREFIX,
  hashOf,
  holderKey,
  messageOf,
  overLimit,
  StatusError,
  unauthenticated,
  type Caller,
  type Naming,
  type Pass,
} from '@entente/contracts';
import type { Database } from '@entente/store';
import { LRUCache } from 'lru-cache';
import type { ServiceContext } from '../service.js';
import type { TrustCache } from './trust-cache.js';

/** Counted as JSON. A pass that is pushed out is only asked for again. */
const MAX_HELD_BYTES = 8 * 2 ** 20;
const MAX_TOKEN_LENGTH = 16_384;
const ASK_TIMEOUT_MS = 5000;
/** Between tries at renewal, while the pass in hand is still good. */
export const RETRY_PASS_MS = 1000;

/**
 * Whom bearer tokens stand for. The naming service is asked about each, and again well before its
 * answer expires. An API key's pass is also stored, to serve after a restart while that is down.
 */
export class Passes {
  /** By the token's hash, as is the rest. */
  readonly #held = new LRUCache<string, Pass>({
    maxSize: MAX_HELD_BYTES,
    sizeCalculation: (pass) => JSON.stringify(pass).length,
  });
  readonly #asking = new Map<string, Promise<Pass>>();

  constructor(
    private readonly context: Pick<ServiceContext, 'clock' | 'log'>,
    private readonly database: Database,
    private readonly trust: TrustCache,
    private readonly naming: Promise<Pick<Naming, 'checkBearer'>>,
  ) {}

  /** Waits for the naming service only if there is no good pass in hand. */
  async get(token: string, address: string): Promise<Pass> {
    if (token.length > MAX_TOKEN_LENGTH)
      throw unauthenticated(`the bearer token is longer than ${MAX_TOKEN_LENGTH} characters`);
    const pass = this.#held.get(hashOf(token));
    if (!pass || !this.#holds(pass)) return this.#ask(token, address);
    // A refusal drops the pass, and so reaches the next call.
    if (this.context.clock.now() >= pass.renewAtMs) this.#ask(token, address).catch(() => {});
    return pass;
  }

  /** The same, but it waits for a renewal that is due. */
  async renewed(token: string, address: string): Promise<Pass> {
    const pass = await this.get(token, address);
    return this.#asking.get(hashOf(token)) ?? pass;
  }

  async forget(nowMs: number): Promise<void> {
    await this.database.write({
      sql: `DELETE FROM ${this.database.schema}.passes WHERE forget_ms < $1`,
      parameters: [nowMs],
    });
  }

  #holds(pass: Pass): boolean {
    return (
      this.context.clock.now() < pass.expiresAtMs &&
      !idsIn(pass).some((id) => this.trust.hasEnded(id)) &&
      // After a restore the keys are new, and the naming service may no longer know the token.
      this.trust.hasKey(pass.signingKeyId)
    );
  }

  #ask(token: string, address: string): Promise<Pass> {
    const hash = hashOf(token);
    const asking =
      this.#asking.get(hash) ??
      this.#obtain(token, hash, address).finally(() => this.#asking.delete(hash));
    this.#asking.set(hash, asking);
    return asking;
  }

  async #obtain(token: string, hash: string, address: string): Promise<Pass> {
    const naming = await this.naming;
    const isKey = token.startsWith(API_KEY_PREFIX);
    let answer;
    try {
      const signal = AbortSignal.timeout(ASK_TIMEOUT_MS);
      answer = await naming.checkBearer({ token, address }, { signal });
    } catch (cause) {
      const last = this.#held.get(hash) ?? (isKey ? await this.#load(hash) : undefined);
      return this.#fallBackOn(hash, last, cause);
    }
    const { pass, refusal, isLimited } = answer;
    const wasHeld = this.#held.delete(hash);
    if (pass) this.#held.set(hash, pass);
    // A guess must cost no write.
    if (isKey && (pass || wasHeld)) await this.#store(hash, pass);
    if (!pass) throw isLimited ? overLimit(refusal) : unauthenticated(refusal);
    return pass;
  }

  #fallBackOn(hash: string, last: Pass | undefined, cause: unknown): Pass {
    if (last && idsIn(last).some((id) => this.trust.hasEnded(id)))
      throw unauthenticated('the bearer token, or its name, has been revoked');
    if (!last || !this.#holds(last))
      throw new StatusError(
        'UNAVAILABLE',
        `the naming service cannot check the bearer token now: ${messageOf(cause)}`,
        { cause },
      );
    const pass = { ...last, renewAtMs: this.context.clock.now() + RETRY_PASS_MS };
    this.#held.set(hash, pass);
    return pass;
  }

  async #load(hash: string): Promise<Pass | undefined> {
    const [row] = await this.database
      .query<{ body: string }>(`SELECT body FROM ${this.database.schema}.passes WHERE hash = $1`, [
        hash,
      ])
      .catch(() => []);
    return row && (JSON.parse(row.body) as Pass);
  }

  async #store(hash: string, pass: Pass | null): Promise<void> {
    const table = `${this.database.schema}.passes`;
    const statement = pass
      ? {
          sql: `INSERT INTO ${table} VALUES ($1, $2, $3)
            ON CONFLICT (hash) DO UPDATE SET body = excluded.body, forget_ms = excluded.forget_ms`,
          parameters: [hash, JSON.stringify(pass), pass.expiresAtMs],
        }
      : { sql: `DELETE FROM ${table} WHERE hash = $1`, parameters: [hash] };
    await this.database
      .write(statement)
      .catch((error: unknown) =>
        this.context.log.warn({ cause: messageOf(error) }, "could not store an API key's pass"),
      );
  }
}

/** It ends when any of these does. */
export function idsIn(pass: Pass): string[] {
  const { space } = callerWith(pass);
  return [pass.holderId, pass.apiKeyId].filter(Boolean).map((id) => holderKey({ id, space }));
}

/** A bearer never has a role. */
export function callerWith(pass: Pass): Caller {
  const { holderId, name, serial, principal, trustLevel, spaceName, spaceId, names } = pass;
  return {
    id: holderId,
    name,
    serial,
    principal,
    trustLevel,
    ...(spaceId && { space: { name: spaceName, id: spaceId } }),
    roles: [],
    names,
    expiresAtMs: pass.tokenExpiresAtMs,
    ...(pass.apiKeyId && { apiKeyId: pass.apiKeyId }),
  };
}
