import { once } from 'node:events';
import {
  API_KEY_PREFIX,
  holderKey,
  messageOf,
  StatusError,
  unauthenticated,
  type Caller,
  type DoorIssuer,
  type Naming,
  type Pass,
  type Presented,
} from '@entente/contracts';
import { TrustError, verifyCredential, verifyDelegation, verifyProof } from '@entente/identity';
import { openDatabase, type Database } from '@entente/store';
import { LRUCache } from 'lru-cache';
import type { Service, ServiceContext } from '../service.js';
import { migrateWhenReachable, whenReachable } from '../stateful/database.js';
import { every, type Cancel } from '../time/clock.js';
import { keepPass } from './keep-pass.js';
import { callerWith, idsIn, Passes } from './passes.js';
import { gateMigrations } from './gate-tables.js';
import { Ledgers, type OtherDatabases } from './ledgers.js';
import { StoredLedger } from './proof-ledger.js';
import { TrustCache } from './trust-cache.js';

type Remote = Presented & { address: string };

const FORGET_MS = 60_000;
const ISSUERS_FRESH_MS = 5000;

/** Finds out who is calling, and when that stops holding. A credential costs no call to the naming service. */
export class Gatekeeper implements Service {
  readonly ledger: StoredLedger;
  readonly started: Promise<void>;
  readonly #context: ServiceContext;
  readonly #database: Database;
  readonly #ledgers: Ledgers;
  readonly #trust: TrustCache;
  readonly #passes: Passes;
  readonly #issuers: LRUCache<'all', DoorIssuer[]>;
  /** Of the callers that showed a bearer token. */
  readonly #bearers = new WeakMap<Caller, { pass: Pass; renew: () => Promise<Pass> }>();
  readonly #stopping = new AbortController();
  readonly #watched = new Set<{ ids: string[]; cut: (error: StatusError) => void }>();
  readonly #checked = new WeakMap<Presented, Promise<Caller>>();
  #follow!: (naming: Naming) => void;
  #following: Promise<void> | undefined;
  #stopForgetting: Cancel | undefined;

  /** @param service Whose gate it is. All replicas of a service share its record of used proofs. */
  static async open(
    context: ServiceContext,
    service: string,
    others?: OtherDatabases,
  ): Promise<Gatekeeper> {
    return new Gatekeeper(
      context,
      await openDatabase(context.store, `${service}_gate`, { poolSize: 1 }),
      others,
    );
  }

  private constructor(context: ServiceContext, database: Database, others?: OtherDatabases) {
    this.#context = context;
    this.#database = database;
    this.ledger = new StoredLedger(database);
    this.#ledgers = new Ledgers(this.ledger, database.schema, others);
    this.#trust = new TrustCache(database, context.log).on('change', () => this.#cutEnded());
    const naming = new Promise<Naming>((resolve) => (this.#follow = resolve));
    this.#passes = new Passes(context, database, this.#trust, naming);
    this.#issuers = new LRUCache({
      max: 1,
      ttl: ISSUERS_FRESH_MS,
      allowStaleOnFetchRejection: true,
      fetchMethod: async () => {
        const signal = AbortSignal.timeout(ISSUERS_FRESH_MS);
        return (await (await naming).listIssuers({}, { signal })).issuers;
      },
    });
    this.started = this.#start(naming);
  }

  /** It does not start until this is called. */
  follow(naming: Naming): void {
    this.#follow(naming);
  }

  isReady(): boolean {
    return this.#stopForgetting !== undefined;
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#stopForgetting?.();
    await this.#following;
    await Promise.all([this.#ledgers.close(), this.#database.close()]);
  }

  /**
   * A proof is good once, so asking again about the same call gives the first answer.
   *
   * @param method The call's gRPC path.
   */
  authenticate(presented: Remote, method: string): Promise<Caller> {
    if (!this.#checked.has(presented)) this.#checked.set(presented, this.#check(presented, method));
    return this.#checked.get(presented)!;
  }

  /**
   * For a door: whom an API key, or an OIDC token for the doors, stands for. Fails with
   * UNAUTHENTICATED, or with RESOURCE_EXHAUSTED after too many such failures from the address.
   */
  async admitBearer(token: string, address: string): Promise<Caller> {
    this.#checkReady();
    if (!token) throw unauthenticated('this platform is secure, and the call has no bearer token');
    const pass = await this.#passes.get(token, address);
    const caller = callerWith(pass);
    this.#bearers.set(caller, { pass, renew: () => this.#passes.renewed(token, address) });
    return caller;
  }

  /** Where the doors' callers can get OIDC tokens, as the naming service last said. */
  async issuers(): Promise<DoorIssuer[]> {
    this.#checkReady();
    return this.#issuers.forceFetch('all');
  }

  #checkReady(): void {
    if (!this.isReady())
      throw new StatusError('UNAVAILABLE', 'this replica is starting; try again');
  }

  async #checkApiKey({ bearer = '', delegation, address }: Remote): Promise<Caller> {
    if (!bearer.startsWith(API_KEY_PREFIX))
      throw unauthenticated(`over gRPC, a bearer token must be an API key (${API_KEY_PREFIX}…)`);
    if (delegation) throw unauthenticated('a delegation works with a credential, not an API key');
    const caller = await this.admitBearer(bearer, address);
    if (this.#bearers.get(caller)!.pass.allowsGrpc) return caller;
    throw unauthenticated(
      `the API key ${caller.apiKeyId} opens only the doors; make one with "entente keys create --grpc"`,
    );
  }

  async #check(presented: Remote, method: string): Promise<Caller> {
    const { credential, proof, delegation, bearer } = presented;
    this.#checkReady();
    if (!credential && bearer) return this.#checkApiKey(presented);
    if (!credential)
      throw new StatusError(
        'UNAUTHENTICATED',
        'this platform is secure, and the call has no credential; run "entente login", or set ENTENTE_CREDENTIALS',
      );
    const nowMs = this.#context.clock.now();
    try {
      const { publicKey, ...caller } = await verifyCredential(credential, this.#trust, nowMs);
      const use = await verifyProof(proof, publicKey, credential, method, nowMs);
      const granted = delegation
        ? await verifyDelegation(delegation, caller, this.#trust, nowMs)
        : undefined;
      if (!(await this.#ledgers.claim(caller, use)))
        throw new TrustError(
          'REPLAYED',
          'the proof has been used before; make a new one for each call',
        );
      return { ...caller, delegation: granted };
    } catch (cause) {
      throw cause instanceof TrustError
        ? new StatusError('UNAUTHENTICATED', cause.message, { cause })
        : cause;
    }
  }

  /** Calls `cut` once anything that the caller's rights rest on ends or expires. Returns the clean-up. */
  watch(caller: Caller, cut: (error: StatusError) => void): Cancel {
    const { clock } = this.#context;
    const { expiresAtMs, delegation } = caller;
    const bearer = this.#bearers.get(caller);
    const ids = bearer ? idsIn(bearer.pass) : [holderKey(caller), ...(delegation?.restsOn ?? [])];
    const watched = { ids, cut };
    this.#watched.add(watched);
    // A client that has renewed carries on by itself after UNAVAILABLE, and any other is then refused.
    const expired = (): void =>
      cut(
        new StatusError(
          'UNAVAILABLE',
          "this stream's credential or delegation has expired; open it again",
        ),
      );
    const cancel = bearer
      ? keepPass(clock, bearer.pass, bearer.renew, cut)
      : clock.after(
          Math.min(expiresAtMs, delegation?.expiresAtMs ?? Infinity) - clock.now(),
          expired,
        );
    if (this.#hasEnded(watched.ids)) cut(endedError());
    return () => {
      cancel();
      this.#watched.delete(watched);
    };
  }

  async #start(naming: Promise<Naming>): Promise<void> {
    const { clock, log } = this.#context;
    const { signal } = this.#stopping;
    await migrateWhenReachable(this.#database, gateMigrations(this.#database.schema), log, signal);
    await whenReachable(this.#database, () => this.#trust.load(), log, signal);
    const source = await naming;
    const settled = once(this.#trust, 'settled', { signal });
    this.#following = this.#trust.follow(source, signal);
    await settled;
    this.#stopForgetting = every(clock, FORGET_MS, async () => {
      const forgetting = [this.#ledgers, this.#trust, this.#passes].map((one) =>
        one.forget(clock.now()),
      );
      await Promise.all(forgetting).catch((error: unknown) =>
        log.debug({ cause: messageOf(error) }, 'upkeep failed'),
      );
    });
  }

  #hasEnded(ids: readonly string[]): boolean {
    return ids.some((id) => this.#trust.hasEnded(id));
  }

  #cutEnded(): void {
    for (const { ids, cut } of this.#watched) if (this.#hasEnded(ids)) cut(endedError());
  }
}

function endedError(): StatusError {
  return new StatusError(
    'UNAUTHENTICATED',
    'the name, login, delegation or API key behind this call has been released or revoked, or its space deleted',
  );
}
