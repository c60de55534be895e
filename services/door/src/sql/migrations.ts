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
];
