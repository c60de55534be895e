import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { StatusError, storeError } from '@entente/contracts';
import type { Use } from '@entente/identity';
import { bulkInsert, type BulkStatement, type Database } from '@entente/store';

export interface ProofLedger {
  /** Resolves with false if the proof has been used before, on any replica. */
  claim(use: Use): Promise<boolean>;
}

interface Claim {
  use: Use;
  resolve(isFirst: boolean): void;
  reject(error: Error): void;
}

const MAX_WAITING = 50_000;

/** Claims that arrive together share a commit. */
export class StoredLedger implements ProofLedger {
  readonly #database: Database;
  readonly #insert: BulkStatement;
  readonly #waiting = new Map<string, Claim>();
  #isWriting = false;

  constructor(database: Database) {
    this.#database = database;
    this.#insert = bulkInsert(
      `${database.schema}.used_proofs`,
      { id: 'text', forget_ms: 'bigint' },
      'ON CONFLICT DO NOTHING RETURNING id',
    );
  }

  claim(use: Use): Promise<boolean> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.has(use.id)) return resolve(false);
      if (this.#waiting.size >= MAX_WAITING)
        throw new StatusError(
          'UNAVAILABLE',
          `${MAX_WAITING} calls are waiting to be checked; try again`,
        );
      this.#waiting.set(use.id, { use, resolve, reject });
      if (!this.#isWriting) void this.#write();
    });
  }

  async forget(nowMs: number): Promise<void> {
    await this.#database.write({
      sql: `DELETE FROM ${this.#database.schema}.used_proofs WHERE forget_ms < $1`,
      parameters: [nowMs],
    });
  }

  async #write(): Promise<void> {
    this.#isWriting = true;
    while (this.#waiting.size > 0) {
      await afterPendingInput();
      // In one order, so that two replicas with the same ids cannot deadlock.
      const claims = [...this.#waiting.values()].sort((a, b) => (a.use.id < b.use.id ? -1 : 1));
      this.#waiting.clear();
      try {
        const rows = claims.map(({ use }) => [use.id, use.forgetAtMs]);
        const added = await this.#database.write<{ id: string }>({ bulk: this.#insert, rows });
        const firsts = new Set(added.map(({ id }) => id));
        for (const claim of claims) claim.resolve(firsts.has(claim.use.id));
      } catch (cause) {
        for (const claim of claims) claim.reject(storeError(cause));
      }
    }
    this.#isWriting = false;
  }
}
