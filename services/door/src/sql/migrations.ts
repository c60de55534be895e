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
  {
    sql: `
      CREATE TABLE door.card_key (id BIGINT PRIMARY KEY, pem TEXT NOT NULL);

      CREATE TABLE door.webhooks (
        key TEXT PRIMARY KEY,
        task_id TEXT NOT NULL,
        caller TEXT NOT NULL,
        marks BIGINT NOT NULL,
        due_ms BIGINT,
        lease TEXT,
        ended_ms BIGINT,
        record TEXT NOT NULL,
        progress TEXT NOT NULL
      );
      CREATE INDEX webhooks_by_task ON door.webhooks (task_id);
      CREATE INDEX webhooks_by_caller ON door.webhooks (caller) WHERE ended_ms IS NULL;
      CREATE INDEX webhooks_by_due ON door.webhooks (due_ms) WHERE due_ms IS NOT NULL;
      CREATE INDEX webhooks_by_end ON door.webhooks (ended_ms) WHERE ended_ms IS NOT NULL;`,
  },
];
