// A proof is recorded on the database of the space that it is for, so that a call in one space never
// waits for another's database. It is still good only once: what is signed decides the place, and
// nothing that could be changed on the way, such as the space that the call names.
import { StatusError, storeError, type Caller } from '@entente/contracts';
import type { Use } from '@entente/identity';
import { migrate, openDatabase, type Database, type StoreLocation } from '@entente/store';
import { gateMigrations } from './gate-tables.js';
import { StoredLedger } from './proof-ledger.js';

export interface OtherDatabases {
  /** Those of --space-databases, by name. */
  stores: ReadonlyMap<string, StoreLocation>;
  /** The name is empty for the platform's own. A space never changes its database. */
  databaseOf(spaceId: string): Promise<string>;
}

interface Opened {
  database: Database;
  ledger: StoredLedger;
}

export class Ledgers {
  readonly #opened = new Map<string, Promise<Opened>>();

  constructor(
    private readonly own: StoredLedger,
    private readonly schema: string,
    private readonly others: OtherDatabases | undefined,
  ) {}

  /** Resolves with false if the proof has been used before, on any replica. */
  async claim({ space, roles }: Pick<Caller, 'space' | 'roles'>, use: Use): Promise<boolean> {
    if (!this.others?.stores.size) return this.own.claim(use);
    // A service has one credential for all spaces, so its proof says which database.
    const asked = roles.includes('service') ? use.ledger : undefined;
    const name = space ? await this.others.databaseOf(space.id) : asked;
    return (name ? (await this.#open(name)).ledger : this.own).claim(use);
  }

  async forget(nowMs: number): Promise<void> {
    const others = [...this.#opened.values()].map(async (one) => (await one).ledger.forget(nowMs));
    await Promise.all([this.own.forget(nowMs), ...others]);
  }

  async close(): Promise<void> {
    await Promise.allSettled(
      [...this.#opened.values()].map(async (one) => (await one).database.close()),
    );
  }

  #open(name: string): Promise<Opened> {
    const store = this.others!.stores.get(name);
    if (!store)
      throw new StatusError('UNAVAILABLE', `this replica has no ${name} in its --space-databases`);
    const open = async (): Promise<Opened> => {
      const database = await openDatabase(store, this.schema, { poolSize: 1 });
      await migrate(database, gateMigrations(this.schema)).catch(async (error: unknown) => {
        this.#opened.delete(name);
        await database.close();
        throw storeError(error);
      });
      return { database, ledger: new StoredLedger(database) };
    };
    if (!this.#opened.has(name)) this.#opened.set(name, open());
    return this.#opened.get(name)!;
  }
}
