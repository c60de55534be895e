import { EventEmitter, once } from 'node:events';
import {
  attempts,
  finishesWithin,
  isTransient,
  messageOf,
  pause,
  StatusError,
  type Naming,
  type WatchTrustResponse,
} from '@entente/contracts';
import { fromJwks, type PublicKey, type Trust } from '@entente/identity';
import { bulkInsert, bulkUpsert, type Database } from '@entente/store';
import type { Logger } from '../log.js';

/** Short, since revocations go unheard meanwhile. */
export const NAMING_BACKOFF = { maxDelayMs: 250 };
/** A wrong secret stays wrong, and each try counts as a failed login. */
export const RETRY_REFUSED_MS = 10_000;
/** A key is published a rotation ahead, so only two rotations in a row can outrun the stream. */
const NEW_KEY_WAIT_MS = 1000;

/** The naming service's keys and revocations, kept so that credentials can be checked while it is down. */
export class TrustCache extends EventEmitter<{ change: []; settled: [] }> implements Trust {
  readonly #database: Database;
  readonly #log: Logger;
  #keys = new Map<string, PublicKey>();
  /** By id: when it may be forgotten. */
  readonly #ended = new Map<string, number>();
  #isCurrent = false;
  #nextChange: Promise<unknown> | undefined;

  constructor(database: Database, log: Logger) {
    super();
    this.#database = database;
    this.#log = log;
  }

  async keyFor(id: string): Promise<PublicKey | undefined> {
    if (!this.#keys.has(id))
      await finishesWithin(
        NEW_KEY_WAIT_MS,
        (this.#nextChange ??= once(this, 'change').then(() => (this.#nextChange = undefined))),
      );
    if (this.#keys.has(id) || this.#isCurrent) return this.#keys.get(id);
    throw new StatusError(
      'UNAVAILABLE',
      "the credential's key is unknown here, and the naming service cannot be reached; try again",
    );
  }

  hasKey(id: string): boolean {
    return this.#keys.has(id);
  }

  hasEnded(id: string): boolean {
    return this.#ended.has(id);
  }

  async load(): Promise<void> {
    const { schema } = this.#database;
    const [keys] = await this.#database.query<{ jwks: string }>(`SELECT jwks FROM ${schema}.keys`);
    const ended = await this.#database.query<{ id: string; forgetAtMs: number }>(
      `SELECT id, forget_ms AS "forgetAtMs" FROM ${schema}.ended`,
    );
    this.#apply({ jwks: keys?.jwks ?? '', ended, isCurrent: false });
  }

  /** Emits `settled` once it is current, or has failed to become so but has keys from before. */
  async follow(naming: Naming, signal: AbortSignal): Promise<void> {
    let lastCause = '';
    for await (const attempt of attempts(signal, NAMING_BACKOFF)) {
      let isRefused = false;
      try {
        for await (const update of naming.watchTrust({}, { signal })) {
          const unstored = {
            ...update,
            ended: update.ended.filter(({ id }) => this.#isCurrent || !this.#ended.has(id)),
          };
          this.#apply(update);
          // A revocation holds at once, whether or not it can be stored.
          await this.#store(unstored).catch((error: unknown) =>
            this.#log.warn({ cause: messageOf(error) }, 'could not store revocations'),
          );
          if (update.isCurrent) this.emit('settled');
          lastCause = '';
          attempt.reset();
        }
      } catch (error) {
        const cause = messageOf(error);
        // A good stream ends whenever our credential expires. The next try shows if there is more to it.
        const isRoutine = this.#isCurrent && isTransient(error);
        if (cause !== lastCause && !isRoutine && !signal.aborted)
          this.#log.warn({ cause }, 'waiting for the naming service (--naming)');
        lastCause = isRoutine ? '' : cause;
        isRefused = !isTransient(error);
      }
      this.#isCurrent = false;
      if (this.#keys.size > 0) this.emit('settled');
      if (isRefused) await pause(RETRY_REFUSED_MS, signal);
    }
  }

  async forget(nowMs: number): Promise<void> {
    for (const [id, forgetAtMs] of this.#ended) if (forgetAtMs < nowMs) this.#ended.delete(id);
    await this.#database.transaction((transaction) =>
      transaction.query(`DELETE FROM ${this.#database.schema}.ended WHERE forget_ms < $1`, [nowMs]),
    );
  }

  #apply({ jwks, ended, isCurrent }: WatchTrustResponse): void {
    if (jwks) this.#keys = fromJwks(jwks);
    for (const { id, forgetAtMs } of ended) this.#ended.set(id, forgetAtMs);
    this.#isCurrent ||= isCurrent;
    this.emit('change');
  }

  async #store({ jwks, ended }: WatchTrustResponse): Promise<void> {
    if (!jwks && ended.length === 0) return;
    const { schema } = this.#database;
    const rows = ended
      .map(({ id, forgetAtMs }) => [id, forgetAtMs] as const)
      .sort(([a], [b]) => (a < b ? -1 : 1));
    await this.#database.transaction(async (transaction) => {
      if (jwks)
        await transaction.bulk(bulkUpsert(`${schema}.keys`, { id: 'bigint' }, { jwks: 'text' }), [
          [1, jwks],
        ]);
      await transaction.bulk(
        bulkInsert(
          `${schema}.ended`,
          { id: 'text', forget_ms: 'bigint' },
          'ON CONFLICT DO NOTHING',
        ),
        rows,
      );
    });
  }
}
