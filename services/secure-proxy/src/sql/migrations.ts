import { continuityMigration, type Migration } from '@entente/store';

export const PROXY_SCHEMA = 'proxy';

export const PROXY_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE proxy.head (id BIGINT PRIMARY KEY, next_denial BIGINT NOT NULL, dropped BIGINT NOT NULL);
      INSERT INTO proxy.head VALUES (1, 1, 0);

      CREATE TABLE proxy.protections (
        name_key TEXT PRIMARY KEY,
        key_made_ms BIGINT NOT NULL,
        record TEXT NOT NULL,
        rules TEXT NOT NULL
      );

      CREATE TABLE proxy.casa_counters (key_hash TEXT PRIMARY KEY, last_number BIGINT NOT NULL);

      CREATE TABLE proxy.denials (
        id BIGINT PRIMARY KEY,
        screen_id BIGINT NOT NULL,
        position BIGINT NOT NULL,
        agent_key TEXT NOT NULL,
        owner_id TEXT NOT NULL,
        denied_ms BIGINT NOT NULL,
        body TEXT NOT NULL,
        UNIQUE (screen_id, position)
      );
      CREATE INDEX denials_by_agent ON proxy.denials (agent_key, id);

      CREATE TABLE proxy.questions (
        screen_id BIGINT NOT NULL,
        position BIGINT NOT NULL,
        label TEXT NOT NULL,
        agent_key TEXT NOT NULL,
        expires_ms BIGINT NOT NULL,
        PRIMARY KEY (screen_id, position)
      );
      CREATE INDEX questions_by_label ON proxy.questions (label);
      CREATE INDEX questions_by_expiry ON proxy.questions (expires_ms);`,
  },
  {
    sql: `
      ALTER TABLE proxy.head ADD COLUMN denial_bytes BIGINT NOT NULL DEFAULT 0;
      UPDATE proxy.head
        SET denial_bytes = (SELECT coalesce(sum(octet_length(body)), 0) FROM proxy.denials);`,
  },
  continuityMigration(PROXY_SCHEMA),
  {
    sql: `
      ALTER TABLE proxy.head ADD COLUMN casa_floor BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE proxy.head ADD COLUMN in_use_ms BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE proxy.head ADD COLUMN aged_ms BIGINT;
      UPDATE proxy.head SET in_use_ms = (SELECT coalesce(max(key_made_ms), 0) FROM proxy.protections);`,
  },
  { sql: 'ALTER TABLE proxy.head ADD COLUMN revision BIGINT NOT NULL DEFAULT 0;' },
];
