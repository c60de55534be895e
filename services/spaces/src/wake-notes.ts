// While the list's own database is away, a space on another is woken by a note on that one. Every
// replica reads the notes, so all hosts open the space. Such a space stays awake until the list is
// back and has taken its note over, so nothing that falls due in it is missed, whatever crashes.
import { storeError } from '@entente/contracts';
import { bulkInsert, migrate, openDatabase } from '@entente/store';
import type { Database, Migration, StoreLocation } from '@entente/store';
import { keepAwake, type SpaceRecord } from './record.js';
import type { SpaceList } from './space-list.js';

const SCHEMA = 'space_wakes';
const MIGRATIONS: Migration[] = [{ sql: `CREATE TABLE ${SCHEMA}.notes (id TEXT PRIMARY KEY)` }];
const INSERT = bulkInsert(`${SCHEMA}.notes`, { id: 'text' }, 'ON CONFLICT DO NOTHING');

/** Those on one of --space-databases. */
export class WakeNotes {
  #opened: Promise<Database> | undefined;
  #isMigrated = false;
  /** An earlier run may have left some. */
  #mayHaveAny = true;

  constructor(
    private readonly list: SpaceList,
    private readonly name: string,
    private readonly store: StoreLocation,
  ) {}

  async wake(records: readonly SpaceRecord[]): Promise<void> {
    const rows = records.filter(({ state }) => state === 'asleep').map(({ id }) => [id]);
    if (rows.length === 0) return;
    this.#mayHaveAny = true;
    await this.#use((database) => database.write({ bulk: INSERT, rows }));
    this.#assumeAwake(rows.flat());
  }

  /** @param wakeInList Is given the names that have notes, once the list is back. */
  async upkeep(nowMs: number, wakeInList: (names: string[]) => Promise<unknown>): Promise<void> {
    const { isAway, records } = this.list;
    const own = records.filter(({ database }) => database === this.name);
    this.#mayHaveAny ||= isAway;
    if (!this.#mayHaveAny || own.length === 0) return;
    if (isAway) await this.wake(own.filter(({ untilMs }) => untilMs <= nowMs));
    const noted = await this.#use((database) =>
      database.query<{ id: string }>(`SELECT id FROM ${SCHEMA}.notes WHERE id = ANY($1)`, [
        own.map(({ id }) => id),
      ]),
    );
    const ids = noted.map(({ id }) => id);
    if (isAway) return this.#assumeAwake(ids);
    if (ids.length > 0) {
      await wakeInList(own.filter(({ id }) => ids.includes(id)).map(({ name }) => name));
      const sql = `DELETE FROM ${SCHEMA}.notes WHERE id = ANY($1)`;
      await this.#use((database) => database.write({ sql, parameters: [ids] }));
    } else this.#mayHaveAny = false;
  }

  async close(): Promise<void> {
    await (await this.#opened)?.close();
  }

  #assumeAwake(ids: readonly string[]): void {
    const woken = this.list.records
      .filter(({ id, state }) => state === 'asleep' && ids.includes(id))
      .map((record) => ({ ...record }));
    for (const record of woken) keepAwake(record, Infinity);
    this.list.assume(woken);
  }

  async #use<T>(work: (database: Database) => Promise<T>): Promise<T> {
    try {
      const database = await (this.#opened ??= openDatabase(this.store, SCHEMA, { poolSize: 1 }));
      if (!this.#isMigrated) await migrate(database, MIGRATIONS);
      this.#isMigrated = true;
      return await work(database);
    } catch (error) {
      throw storeError(error);
    }
  }
}
