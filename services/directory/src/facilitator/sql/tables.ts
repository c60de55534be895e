import type { Migration } from '@entente/store';

/** `owner` is a digest of who asked, and `asked_as` one of that and the label that it used. */
export const FACILITATOR_TABLES: Migration = {
  sql: `
    CREATE TABLE directory.brokerings (
      id TEXT PRIMARY KEY,
      label TEXT NOT NULL UNIQUE,
      owner TEXT NOT NULL,
      asked_as TEXT NOT NULL,
      due_at_ms BIGINT NOT NULL,
      ended_by TEXT NOT NULL,
      details TEXT NOT NULL
    );
    CREATE INDEX brokerings_by_owner ON directory.brokerings (owner);
    CREATE INDEX brokerings_by_due_time ON directory.brokerings (due_at_ms);
    CREATE TABLE directory.brokered_answers (
      brokering TEXT NOT NULL,
      id TEXT NOT NULL,
      position BIGINT NOT NULL,
      provider BIGINT NOT NULL,
      is_last BIGINT NOT NULL,
      bytes BIGINT NOT NULL,
      item TEXT NOT NULL,
      PRIMARY KEY (brokering, id)
    );
    CREATE TABLE directory.advertisement_watches (
      id TEXT PRIMARY KEY,
      owner TEXT NOT NULL,
      asked_as TEXT NOT NULL,
      position BIGINT NOT NULL,
      details TEXT NOT NULL
    );
    CREATE INDEX advertisement_watches_by_owner ON directory.advertisement_watches (owner)`,
};
