import type { Database } from './database.js';

/** Numbered from 1 by its place in the list. Once released it never changes. */
export interface Migration {
  sql: string;
  /** Run after `sql`, on PostgreSQL only. */
  postgres?: string;
}

export class SchemaTooNewError extends Error {
  override readonly name = 'SchemaTooNewError';
}

/** Brings a service's schema up to date. Replicas that start together take turns. */
export function migrate(database: Database, migrations: readonly Migration[]): Promise<void> {
  const { kind, schema } = database;
  return database.transaction(async (transaction) => {
    if (kind === 'postgres') {
      await transaction.query('SELECT pg_advisory_xact_lock(hashtext($1))', [`entente.${schema}`]);
      // IF NOT EXISTS would need the right to create a schema even where one has been provided.
      const found = await transaction.query('SELECT 1 FROM pg_namespace WHERE nspname = $1', [
        schema,
      ]);
      if (found.length === 0) await transaction.script(`CREATE SCHEMA ${schema}`);
    }
    await transaction.script(
      `CREATE TABLE IF NOT EXISTS ${schema}.migrations (version BIGINT PRIMARY KEY)`,
    );
    const [row] = await transaction.query<{ version: number | null }>(
      `SELECT max(version) AS version FROM ${schema}.migrations`,
    );
    let version = row?.version ?? 0;
    if (version > migrations.length) {
      throw new SchemaTooNewError(
        `the ${schema} data has format ${version}, but this Entente knows only up to ${migrations.length}; run a newer release`,
      );
    }
    for (const { sql, postgres } of migrations.slice(version)) {
      await transaction.script(sql);
      if (kind === 'postgres' && postgres) await transaction.script(postgres);
      await transaction.query(`INSERT INTO ${schema}.migrations VALUES ($1)`, [++version]);
    }
  });
}
