// One replica at a time owns a log, and the others pass their calls to it. The database is the only
// arbiter: a claim writes a new token in the head, and every commit fails unless its token is there.
// So two replicas that both think they own the log do no harm, and the lease only decides when to claim.
import { randomUUID } from 'node:crypto';
import {
  attempts,
  finishesWithin,
  messageOf,
  onAbort,
  pause,
  StatusError,
  storeError,
  type TransportHandlers,
} from '@entente/contracts';
import type { Clock, Logger, Siblings, SpaceContext } from '@entente/runtime';
import type { Database, Session } from '@entente/store';
import { stoppingError } from '../log/committer.js';
import {
  claimLog,
  findLiving,
  passLog,
  readHolder,
  type Holder,
  type Replica,
} from '../log/sql/replicas.js';
import type { Heartbeat, Life } from './heartbeat.js';
import { chooseOwner, Heirs } from './heirs.js';
import { LinkToOwner } from './pass-calls.js';
import { Router } from './router.js';
import { Links, type OwnedLog } from './serve-link.js';

const LOOK_MS = 500;
/** A change of owner takes less, so it fails no call and costs no replica its readiness. */
const HANDOVER_MS = 500;
const STOP_TIMEOUT_MS = 3000;

/** What a replica opens the log with, once it has claimed it. */
export interface Claim {
  session: Session;
  token: string;
  /** The highest revision that this replica has known to be on disk. */
  knownRevision: number;
  /** No other replica has written since this one did, so it knows the very last revision. */
  wasLastOwner: boolean;
}

export interface OpenLog extends OwnedLog {
  /** The last that is on disk. */
  revision(): number;
  /** Gives up whatever is under way. */
  fail(cause: unknown): void;
  /** Ends the streams, and commits what has been taken in. */
  close(): Promise<void>;
}

interface OwnershipDeps<Log> {
  replica: string;
  database: Database;
  /** Absent on SQLite, where there is no other replica. */
  heartbeat: Heartbeat | undefined;
  siblings: Siblings | undefined;
  space: SpaceContext | undefined;
  maxMessageSize: number;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
  open(claim: Claim): Promise<Log>;
}

export class Ownership<Log extends OpenLog> {
  readonly handlers: TransportHandlers;
  readonly #deps: OwnershipDeps<Log>;
  readonly #router = new Router();
  readonly #links: Links;
  #owned: Log | undefined;
  #knownRevision = 0;
  #wasLastOwner = false;
  #servedUntilMs = -Infinity;
  #lastTrouble = '';
  #onServing = (): void => {};

  constructor(deps: OwnershipDeps<Log>) {
    this.#deps = deps;
    this.#links = new Links({ ...deps, secret: deps.heartbeat?.secret ?? randomUUID() });
    this.handlers = {
      ...this.#router.handlers,
      passCalls: (requests, context) => this.#links.serve(requests, context, () => this.#owned),
    };
    this.#router.set(
      new StatusError('UNAVAILABLE', 'this transport replica is starting; try again'),
    );
  }

  get owned(): Log | undefined {
    return this.#owned;
  }

  get isReady(): boolean {
    return !this.#router.refusal && performance.now() - this.#servedUntilMs < HANDOVER_MS;
  }

  /** Resolves when the replica has stopped. It rejects only if a data folder cannot be opened at all. */
  async run(onServing: () => void): Promise<void> {
    const { heartbeat, stopping } = this.#deps;
    onAbort(stopping, () => this.#router.set(stoppingError()));
    for await (const attempt of attempts(stopping, { maxDelayMs: LOOK_MS })) {
      this.#onServing = () => (attempt.reset(), onServing());
      try {
        await this.#ownOrFollow(await heartbeat?.life());
      } catch (error) {
        if (!heartbeat && this.#servedUntilMs === -Infinity) throw error;
        if (!stopping.aborted) this.#report(error);
      }
    }
  }

  async #ownOrFollow(life: Life | undefined): Promise<void> {
    const { replica } = this.#deps;
    const holder = await this.#readHolder(life);
    const isOurs = holder.owner === replica;
    this.#wasLastOwner &&= isOurs;
    // If the store has gone back, its owner may not know.
    if (!life || isOurs || holder.revision < this.#knownRevision) return this.#own(holder, life);
    this.#knownRevision = holder.revision;
    const [owner] = await findLiving(life, [holder.owner]);
    if (owner?.address) return this.#follow(holder, owner, life);
    if (!owner && life.mayJudgeOthers()) return this.#own(holder, life);
  }

  /** The heartbeat's connection sees only the tables of the space `default`. */
  #readHolder(life: Life | undefined): Promise<Holder> {
    const { space, database } = this.#deps;
    return readHolder(space ? database : (life ?? database));
  }

  async #own(from: Holder, life: Life | undefined): Promise<void> {
    const { replica, database, space, log, stopping } = this.#deps;
    const token = randomUUID();
    let owned: Log | undefined;
    const session = await database.openSession((error) => owned?.fail(error));
    const forget = onAbort(life?.ended, () => session.close());
    try {
      if (!(await claimLog(database, session, from, { owner: replica, token }))) return;
      const past = { knownRevision: this.#knownRevision, wasLastOwner: this.#wasLastOwner };
      this.#owned = owned = await this.#deps.open({ session, token, ...past });
      this.#wasLastOwner = true;
      if (life) log[space ? 'debug' : 'info']('this replica owns the mail now');
      const heirs = space && new Heirs(space.number, replica);
      const leaving = new AbortController();
      let heir: string | undefined;
      const check = async (): Promise<void> => {
        await this.#checkOwn(token, life!);
        if ((heir = heirs?.due(this.#links.replicas))) leaving.abort();
      };
      await this.#serve(owned, life, check, { leaving: leaving.signal });
      if (!stopping.aborted && !heir) throw owned.ended.reason;
      heir ??= space && chooseOwner(space.number, this.#links.replicas);
      const closed = owned.close();
      // A space can close while its replica lives on, so the others must be told.
      const passed = life && space && closed.then(() => passLog(session, token, heir ?? ''));
      await finishesWithin(STOP_TIMEOUT_MS, passed ?? closed);
    } catch (error) {
      owned?.fail(error);
      throw error;
    } finally {
      forget();
      session.close();
      this.#owned = undefined;
      if (owned) this.#knownRevision = owned.revision();
    }
  }

  async #checkOwn(token: string, life: Life): Promise<void> {
    const links = this.#links.list();
    const [holder, living] = await Promise.all([
      this.#readHolder(life),
      findLiving(
        life,
        links.map(({ replica }) => replica),
      ),
    ]);
    if (holder.token !== token) throw new Error('another replica has taken the mail over');
    for (const { replica, end } of links) if (!living.some(({ id }) => id === replica)) end();
  }

  async #follow({ token }: Holder, owner: Replica, life: Life): Promise<void> {
    const { replica, siblings, stopping } = this.#deps;
    const connection = siblings!.dial(owner, this.#deps.space?.name);
    const link = new LinkToOwner();
    const ender = new AbortController();
    let open!: () => void;
    const opened = new Promise<void>((resolve) => (open = resolve));
    const running = link
      .run(connection.transport, { replica, secret: owner.secret }, ender.signal, open)
      .then(
        () => undefined,
        (error: unknown) => (ender.signal.aborted ? undefined : error),
      )
      .finally(() => ender.abort());
    const check = async (): Promise<void> => {
      const [holder, living] = await Promise.all([
        this.#readHolder(life),
        findLiving(life, [owner.id]),
      ]);
      if (holder.token !== token || living.length === 0) ender.abort();
      else this.#knownRevision = Math.max(this.#knownRevision, holder.revision);
    };
    try {
      await this.#serve({ handlers: link.handlers, ended: ender.signal }, life, check, { opened });
      if (stopping.aborted) await finishesWithin(STOP_TIMEOUT_MS, link.drain());
    } finally {
      ender.abort();
      connection.close();
    }
    const cause = await running;
    if (cause) throw unreachable(owner.address, cause);
  }

  /** Has the handlers answer calls, from when they are open until they end or the replica stops. */
  async #serve(
    { handlers, ended }: OwnedLog,
    life: Life | undefined,
    check: () => Promise<void>,
    { opened, leaving }: { opened?: Promise<void>; leaving?: AbortSignal },
  ): Promise<void> {
    const { log, stopping } = this.#deps;
    const over = new AbortController();
    const cleanUps = [ended, leaving, life?.ended, stopping].map((one) =>
      onAbort(one, () => over.abort()),
    );
    const begin = (): void => {
      if (over.signal.aborted) return;
      if (this.#lastTrouble) log.info('the store works again');
      this.#lastTrouble = '';
      this.#servedUntilMs = Infinity;
      this.#router.set(handlers);
      this.#onServing();
      onAbort(over.signal, () => {
        this.#servedUntilMs = performance.now();
        if (!stopping.aborted) this.#router.set(undefined);
      });
    };
    if (opened) void opened.then(begin);
    else begin();
    try {
      for (;;) {
        await pause(life ? LOOK_MS : Infinity, over.signal);
        life?.ended.throwIfAborted();
        if (over.signal.aborted) return;
        await check();
      }
    } finally {
      over.abort();
      for (const cleanUp of cleanUps) cleanUp();
    }
  }

  #report(error: unknown): void {
    const failure = error instanceof StatusError ? error : storeError(error);
    const isLasting = performance.now() - this.#servedUntilMs > HANDOVER_MS;
    if (isLasting) this.#router.set(failure);
    const isUnreachable = failure instanceof Unreachable;
    const root = failure.cause ?? failure;
    const cause = messageOf(isUnreachable ? failure : root);
    if (cause === this.#lastTrouble || (isUnreachable && !isLasting)) return;
    this.#lastTrouble = cause;
    if (isUnreachable) this.#deps.log.error({ cause }, 'not ready: cut off from another replica');
    // Only these fields, since a driver's error can quote the row that it failed on.
    else this.#deps.log.error({ cause, stack: (root as Error).stack }, 'the store failed');
  }
}

class Unreachable extends StatusError {}

function unreachable(address: string, cause: unknown): Unreachable {
  const isSilent = messageOf(cause).startsWith('no Entente platform');
  return new Unreachable(
    'UNAVAILABLE',
    `the transport replica that owns the mail cannot be reached at ${address} (its --host, or --advertise-replica)${isSilent ? '' : `: ${messageOf(cause)}`}`,
  );
}
