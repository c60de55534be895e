import { continuityMigration, type Migration } from '@entente/store';

export const NAMING_SCHEMA = 'naming';

export const NAMING_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE naming.head (
        id BIGINT PRIMARY KEY,
        last_cursor BIGINT NOT NULL,
        trust_revision BIGINT NOT NULL,
        name_count BIGINT NOT NULL,
        login_count BIGINT NOT NULL
      );
      INSERT INTO naming.head VALUES (1, 0, 0, 0, 0);

      CREATE TABLE naming.holders (
        id TEXT PRIMARY KEY,
        name_key TEXT UNIQUE,
        name TEXT NOT NULL,
        principal TEXT NOT NULL,
        trust_level BIGINT NOT NULL,
        serial BIGINT NOT NULL,
        origin TEXT NOT NULL,
        base_id TEXT NOT NULL,
        base TEXT NOT NULL,
        grants TEXT NOT NULL,
        created_ms BIGINT NOT NULL,
        mentioned_until_ms BIGINT NOT NULL
      );
      CREATE INDEX holders_by_principal ON naming.holders (principal, serial);
      CREATE INDEX holders_by_serial ON naming.holders (serial);
      CREATE INDEX holders_by_base ON naming.holders (base_id);

      CREATE TABLE naming.bound_keys (
        holder_id TEXT NOT NULL,
        x TEXT NOT NULL,
        used_ms BIGINT NOT NULL,
        PRIMARY KEY (holder_id, x)
      );
      CREATE INDEX bound_keys_by_use ON naming.bound_keys (used_ms);

      CREATE TABLE naming.events (position BIGINT PRIMARY KEY, body TEXT NOT NULL);

      CREATE TABLE naming.ended (
        id TEXT PRIMARY KEY,
        revision BIGINT NOT NULL UNIQUE,
        principal TEXT NOT NULL,
        expires_ms BIGINT NOT NULL
      );
      CREATE INDEX ended_by_principal ON naming.ended (principal);
      CREATE INDEX ended_by_expiry ON naming.ended (expires_ms);

      CREATE TABLE naming.join_tokens (
        hash TEXT PRIMARY KEY,
        principal TEXT NOT NULL,
        grants TEXT NOT NULL,
        uses BIGINT NOT NULL,
        expires_ms BIGINT NOT NULL
      );

      CREATE TABLE naming.delegations (
        id TEXT PRIMARY KEY,
        principal TEXT NOT NULL,
        expires_ms BIGINT NOT NULL
      );
      CREATE INDEX delegations_by_principal ON naming.delegations (principal, expires_ms);

      CREATE TABLE naming.one_time_ids (
        holder_id TEXT NOT NULL,
        hash TEXT NOT NULL,
        expires_ms BIGINT NOT NULL,
        PRIMARY KEY (holder_id, hash)
      );

      CREATE TABLE naming.signing_keys (
        id TEXT PRIMARY KEY,
        state TEXT NOT NULL,
        x TEXT NOT NULL,
        d TEXT NOT NULL,
        since_ms BIGINT NOT NULL,
        signed_until_ms BIGINT NOT NULL
      );
    `,
  },
  continuityMigration(NAMING_SCHEMA),
  { sql: 'ALTER TABLE naming.head ADD aged_ms BIGINT NOT NULL DEFAULT 0;' },
  {
    sql: `
      CREATE TABLE naming.spaces (
        id TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        number BIGINT NOT NULL,
        first_cursor BIGINT NOT NULL
      );
      CREATE INDEX bound_keys_by_key ON naming.bound_keys (x);
      ALTER TABLE naming.holders ADD space_id TEXT NOT NULL DEFAULT '';
      ALTER TABLE naming.holders ADD space_name TEXT NOT NULL DEFAULT '';
      CREATE INDEX holders_by_space ON naming.holders (space_id, serial);
      ALTER TABLE naming.join_tokens ADD space_id TEXT NOT NULL DEFAULT '';
      ALTER TABLE naming.join_tokens ADD space_name TEXT NOT NULL DEFAULT '';
    `,
  },
  {
    sql: `
      CREATE TABLE naming.api_keys (
        id TEXT PRIMARY KEY,
        hash TEXT NOT NULL UNIQUE,
        holder_id TEXT NOT NULL,
        space_id TEXT NOT NULL,
        serial BIGINT NOT NULL,
        allows_grpc BIGINT NOT NULL,
        label TEXT NOT NULL,
        created_ms BIGINT NOT NULL,
        expires_ms BIGINT NOT NULL,
        checked_ms BIGINT NOT NULL,
        mentioned_until_ms BIGINT NOT NULL
      );
      CREATE INDEX api_keys_by_holder ON naming.api_keys (holder_id);
      CREATE INDEX api_keys_by_space ON naming.api_keys (space_id, serial);
    `,
  },
];
