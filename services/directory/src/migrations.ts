import { continuityMigration, type Migration } from '@entente/store';
import { DESCRIPTION_TABLES } from './descriptions/sql/tables.js';
import { FACILITATOR_TABLES } from './facilitator/sql/tables.js';
import { STATE_TABLES } from './state/sql/tables.js';

export const DIRECTORY_SCHEMA = 'directory';

export const DIRECTORY_MIGRATIONS: Migration[] = [
  // New ones go at the end.
  DESCRIPTION_TABLES,
  STATE_TABLES,
  FACILITATOR_TABLES,
  continuityMigration(DIRECTORY_SCHEMA),
  {
    sql: `
      ALTER TABLE directory.head ADD COLUMN restored_at BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE directory.head ADD COLUMN entry_bytes BIGINT NOT NULL DEFAULT 0;
      UPDATE directory.head SET entry_bytes =
        (SELECT coalesce(sum(octet_length(entry)), 0) FROM directory.entries) +
        (SELECT coalesce(sum(octet_length(term) + octet_length(agent)), 0) FROM directory.terms);
      ALTER TABLE directory.state_head ADD COLUMN version_floor BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE directory.runs ADD COLUMN set_ms BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE directory.brokerings ADD COLUMN set_ms BIGINT NOT NULL DEFAULT 0;`,
  },
];
