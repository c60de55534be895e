import type { Migration } from '@entente/store';

export const DOOR_SCHEMA = 'door';

export const DOOR_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE door.exposures (
        name_key TEXT PRIMARY KEY,
        holder_id TEXT NOT NULL,
        record TEXT NOT NULL
      );`,
  },
  {
    sql: `
      CREATE TABLE door.links (
        name_key TEXT PRIMARY KEY,
        record TEXT NOT NULL,
        problem TEXT NOT NULL,
        checked_ms BIGINT NOT NULL
      );
      CREATE TABLE door.link_contexts (
        name_key TEXT NOT NULL,
        conversation TEXT NOT NULL,
        context_id TEXT NOT NULL,
        used_ms BIGINT NOT NULL,
        PRIMARY KEY (name_key, conversation)
      );
      CREATE INDEX link_contexts_by_use ON door.link_contexts (used_ms);`,
  },
];
