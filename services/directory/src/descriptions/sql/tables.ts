import type { Migration } from '@entente/store';

/** `agent` is always the key of a name. Ranges of keys and terms need the order of their bytes. */
export const DESCRIPTION_TABLES: Migration = {
  sql: `
    CREATE TABLE directory.head (
      id TEXT NOT NULL,
      position BIGINT NOT NULL,
      event_bytes BIGINT NOT NULL,
      entries BIGINT NOT NULL,
      names_cursor BIGINT NOT NULL
    );
    INSERT INTO directory.head VALUES ('', 0, 0, 0, 0);
    CREATE TABLE directory.entries (agent TEXT PRIMARY KEY, entry TEXT NOT NULL);
    CREATE TABLE directory.terms (term TEXT NOT NULL, agent TEXT NOT NULL, PRIMARY KEY (term, agent));
    CREATE TABLE directory.events (
      position BIGINT PRIMARY KEY,
      bytes_before BIGINT NOT NULL,
      event TEXT NOT NULL
    );
    CREATE TABLE directory.runs (
      agent TEXT NOT NULL,
      id TEXT NOT NULL,
      until_ms BIGINT NOT NULL,
      commands TEXT NOT NULL,
      PRIMARY KEY (agent, id)
    );
    CREATE INDEX runs_by_expiry ON directory.runs (until_ms);`,
  postgres: `
    ALTER TABLE directory.entries ALTER agent TYPE TEXT COLLATE "C";
    ALTER TABLE directory.terms ALTER term TYPE TEXT COLLATE "C", ALTER agent TYPE TEXT COLLATE "C";
    ALTER TABLE directory.head
      SET (fillfactor = 10, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);
    ALTER TABLE directory.runs
      SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000)`,
};
