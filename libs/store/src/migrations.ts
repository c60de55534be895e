import type { Database, Transaction } from './database.js';

/** Numbered from 1 by its place in the list. Once released it never changes. */
export interface Migration {
  sql: string;
  /** Run after `sql`, on PostgreSQL only. */
  postgres?: string;
  /**
   * The table that running replicas lock first. On PostgreSQL it is locked ahead of all the
   * migrations that are due with this one, which could otherwise deadlock with those replicas.
   */
  locks?: string;
}

export class SchemaTooNewError extends Error {
  override readonly name = 'SchemaTooNewError';
}

/** Brings a service's schema up to date. Replicas that start together take turns. */
export function migrate(database: Database, migrations: readonly Migration[]): Promise<void> {
  return database.transaction(
    async (transaction) => {
      const version = await lockSchema(database, transaction);
      checkVersion(database.schema, version, migrations);
      if (database.kind === 'postgres' && version > 0)
        for (const { locks } of migrations.slice(version))
          if (locks) await transaction.script(`LOCK TABLE ${locks}`);
      await applyMigrations(database, transaction, migrations, version);
    },
    { isLong: true },
  );
}

/** Returns the schema's version, which is 0 if it had to be created. */
export async function lockSchema(
  { kind, schema, storedAs }: Database,
  transaction: Transaction,
): Promise<number> {
  if (kind === 'postgres') {
    await transaction.query('SELECT pg_advisory_xact_lock(hashtext($1))', [`entente.${storedAs}`]);
    // IF NOT EXISTS would need the right to create a schema even where one has been provided.
    const found = await transaction.query('SELECT 1 FROM pg_namespace WHERE nspname = $1', [
      storedAs,
    ]);
    if (found.length === 0) await transaction.script(`CREATE SCHEMA ${storedAs}`);
  }
  await transaction.script(
    `CREATE TABLE IF NOT EXISTS ${schema}.migrations (version BIGINT PRIMARY KEY)`,
  );
  const [row] = await transaction.query<{ version: number | null }>(
    `SELECT max(version) AS version FROM ${schema}.migrations`,
  );
  return row?.version ?? 0;
}

export function checkVersion(
  schema: string,
  version: number,
  migrations: readonly Migration[],
): void {
  if (version <= migrations.length) return;
  throw new SchemaTooNewError(
    `the ${schema} data has format ${version}, but this Entente knows only up to ${migrations.length}; run a newer release`,
  );
}

export async function applyMigrations(
  { kind, schema }: Database,
  transaction: Transaction,
  migrations: readonly Migration[],
  fromVersion: number,
): Promise<void> {
  let version = fromVersion;
  for (const { sql, postgres } of migrations.slice(fromVersion)) {
    await transaction.script(sql);
    if (kind === 'postgres' && postgres) await transaction.script(postgres);
    await transaction.query(`INSERT INTO ${schema}.migrations VALUES ($1)`, [++version]);
  }
}
