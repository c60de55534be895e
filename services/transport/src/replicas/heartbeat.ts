// A replica on PostgreSQL is alive while it renews its lease and its connection lasts. One heartbeat
// serves all the logs that it owns.
import { randomBytes } from 'node:crypto';
import { finishesWithin, onAbort, pause } from '@entente/contracts';
import type { Siblings } from '@entente/runtime';
import type { Database, Queryable, Session, SqlValue } from '@entente/store';
import { enlist, MAX_LEASE_MS, renewLease } from '../log/sql/replicas.js';

/** An owner that was only slow loses nothing by being taken for dead: its callers try again. */
export const LEASE_MS = 3000;
const RENEW_MS = 500;
/** After a stall of this process, timers fire ahead of the answers that came meanwhile. */
const LAST_CHANCE_MS = 100;

/** From one connection until it fails. Its queries fail unless they are answered within the lease. */
export interface Life extends Queryable {
  /** Aborts with the cause. */
  ended: AbortSignal;
  /** False for a while after the database has been away, as the others need time to come back too. */
  mayJudgeOthers(): boolean;
}

export class Heartbeat {
  /** Whoever can read it in the database may pass calls to this replica. */
  readonly secret = randomBytes(32).toString('base64url');
  #life: Promise<Life> | undefined;
  #hasFailed = false;
  #extendedUntilMs = 0;
  #end: (() => void) | undefined;
  #renew = (): Promise<void> => Promise.resolve();

  constructor(
    readonly replica: string,
    private readonly database: Pick<Database, 'openSession'>,
    private readonly siblings: Siblings | undefined,
  ) {}

  /** Connects, unless it is beating already. */
  life(): Promise<Life> {
    return (this.#life ??= this.#begin());
  }

  /** For work that may keep this process from its heartbeat for longer than the lease. */
  extendLease(): Promise<void> {
    this.#extendedUntilMs = performance.now() + MAX_LEASE_MS;
    return this.#renew();
  }

  /** Lets the others take over at once. */
  stop(): void {
    this.#end?.();
  }

  async #begin(): Promise<Life> {
    const ender = new AbortController();
    this.#end = () => ender.abort();
    onAbort(ender.signal, () => {
      this.#hasFailed = true;
      this.#life = undefined;
    });
    const orEnd = <T>(work: Promise<T>): Promise<T> =>
      work.catch((error: unknown) => {
        ender.abort(error);
        throw error;
      });
    const session = await orEnd(this.database.openSession((error) => ender.abort(error)));
    onAbort(ender.signal, () => session.close());
    const seenAs = await orEnd(inTime(enlist(session)));
    const renew = (this.#renew = () => orEnd(inTime(this.#renewOn(session, seenAs))));
    await renew();
    const judgeFromMs = this.#hasFailed ? performance.now() + LEASE_MS : 0;
    // The end of the life has the cause.
    keepRenewing(renew, ender.signal).catch(() => {});
    return {
      ended: ender.signal,
      mayJudgeOthers: () => performance.now() >= judgeFromMs,
      query: <Row>(sql: string, parameters?: readonly SqlValue[]) =>
        orEnd(inTime(session.query<Row>(sql, parameters))),
    };
  }

  #renewOn(session: Session, seenAs: string): Promise<void> {
    const { address = '', serverName = '' } = this.siblings?.own(seenAs) ?? {};
    const leaseMs = Math.max(LEASE_MS, Math.floor(this.#extendedUntilMs - performance.now()));
    return renewLease(
      session,
      { id: this.replica, address, serverName, secret: this.secret },
      leaseMs,
    );
  }
}

async function keepRenewing(renew: () => Promise<void>, ended: AbortSignal): Promise<void> {
  for (;;) {
    await pause(RENEW_MS, ended);
    if (ended.aborted) return;
    await renew();
  }
}

async function inTime<T>(work: Promise<T>): Promise<T> {
  if ((await finishesWithin(LEASE_MS, work)) || (await finishesWithin(LAST_CHANCE_MS, work)))
    return work;
  throw new Error(`PostgreSQL has not answered for ${LEASE_MS} ms`);
}
