import type { Migration } from '@entente/store';

/** Each service has these tables for itself. They hold nothing that a backup would need. */
export function gateMigrations(schema: string): Migration[] {
  return [
    {
      sql: `
        CREATE TABLE ${schema}.used_proofs (id TEXT PRIMARY KEY, forget_ms BIGINT NOT NULL);
        CREATE TABLE ${schema}.ended (id TEXT PRIMARY KEY, forget_ms BIGINT NOT NULL);
        CREATE TABLE ${schema}.keys (id BIGINT PRIMARY KEY, jwks TEXT NOT NULL);`,
      postgres: `ALTER TABLE ${schema}.used_proofs SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000)`,
    },
    {
      sql: `CREATE TABLE ${schema}.passes (hash TEXT PRIMARY KEY, body TEXT NOT NULL, forget_ms BIGINT NOT NULL);`,
    },
  ];
}
