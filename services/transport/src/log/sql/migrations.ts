import { continuityMigration, type Migration } from '@entente/store';

export const TRANSPORT_SCHEMA = 'transport';

/** These tables are rewritten all the time, so they are vacuumed by count rather than by share. */
const CHURNING =
  'autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0';

export const TRANSPORT_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE transport.head (
        id BIGINT PRIMARY KEY,
        revision BIGINT NOT NULL,
        time_ms BIGINT NOT NULL,
        next_id BIGINT NOT NULL,
        routes_revision BIGINT NOT NULL,
        routes_floor BIGINT NOT NULL,
        dead_count BIGINT NOT NULL,
        dead_bytes BIGINT NOT NULL,
        dead_dropped BIGINT NOT NULL,
        names_cursor BIGINT NOT NULL
      );
      INSERT INTO transport.head VALUES (1, 0, 0, 1, 0, 0, 0, 0, 0, 0);

      CREATE TABLE transport.routes (key TEXT PRIMARY KEY, revision BIGINT NOT NULL, body TEXT);
      CREATE INDEX routes_by_revision ON transport.routes (revision);

      CREATE TABLE transport.inboxes (
        id BIGINT PRIMARY KEY,
        revision BIGINT NOT NULL,
        waiting BIGINT NOT NULL,
        bytes BIGINT NOT NULL,
        readers BIGINT NOT NULL,
        due_ms BIGINT,
        state TEXT NOT NULL
      );
      CREATE INDEX inboxes_by_due ON transport.inboxes (due_ms) WHERE due_ms IS NOT NULL;

      CREATE TABLE transport.mail (
        inbox_id BIGINT NOT NULL,
        last_position BIGINT NOT NULL,
        first_position BIGINT NOT NULL,
        bytes BIGINT NOT NULL,
        accepted_ms BIGINT NOT NULL,
        expires_ms BIGINT,
        body TEXT NOT NULL,
        PRIMARY KEY (inbox_id, last_position)
      );
      CREATE INDEX mail_by_expiry ON transport.mail (expires_ms) WHERE expires_ms IS NOT NULL;

      CREATE TABLE transport.answers (
        producer TEXT NOT NULL,
        slot BIGINT NOT NULL,
        sequence BIGINT NOT NULL,
        written_ms BIGINT NOT NULL,
        results TEXT NOT NULL,
        PRIMARY KEY (producer, slot)
      );

      CREATE TABLE transport.idempotency_keys (key TEXT PRIMARY KEY, expires_ms BIGINT NOT NULL, receipt TEXT NOT NULL);
      CREATE INDEX idempotency_keys_by_expiry ON transport.idempotency_keys (expires_ms);

      CREATE TABLE transport.dead_letters (
        id BIGINT PRIMARY KEY,
        agent_key TEXT NOT NULL,
        died_ms BIGINT NOT NULL,
        bytes BIGINT NOT NULL,
        cause TEXT NOT NULL,
        body TEXT NOT NULL
      );
      CREATE INDEX dead_letters_by_agent ON transport.dead_letters (agent_key, id);

      CREATE TABLE transport.replicas (id TEXT PRIMARY KEY, seen_ms BIGINT NOT NULL);`,
    postgres: `
      ALTER TABLE transport.head SET (${CHURNING});
      ALTER TABLE transport.replicas SET (${CHURNING});
      ALTER TABLE transport.inboxes SET (fillfactor = 50, ${CHURNING});
      ALTER TABLE transport.answers SET (fillfactor = 50, ${CHURNING});
      ALTER TABLE transport.mail SET (${CHURNING}, vacuum_truncate = false, toast.vacuum_truncate = false);
      -- Most mail is deleted within milliseconds, so compressing it is wasted work.
      ALTER TABLE transport.mail ALTER body SET STORAGE EXTERNAL;`,
  },
  {
    sql: `
      CREATE TABLE transport.shared_bodies (id BIGINT PRIMARY KEY, body TEXT NOT NULL);
      CREATE TABLE transport.body_users (id BIGINT PRIMARY KEY, users BIGINT NOT NULL);
      ALTER TABLE transport.mail ADD shared_id BIGINT;`,
    postgres: `
      ALTER TABLE transport.body_users SET (fillfactor = 50, ${CHURNING});
      ALTER TABLE transport.shared_bodies SET (${CHURNING}, vacuum_truncate = false, toast.vacuum_truncate = false);
      ALTER TABLE transport.shared_bodies ALTER body SET STORAGE EXTERNAL;`,
  },
  continuityMigration(TRANSPORT_SCHEMA),
  {
    sql: `
      ALTER TABLE transport.head ADD epoch BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE transport.head ADD aged_ms BIGINT NOT NULL DEFAULT 0;
      UPDATE transport.head SET aged_ms = time_ms;`,
  },
  {
    sql: `
      ALTER TABLE transport.head ADD key_count BIGINT NOT NULL DEFAULT 0;
      UPDATE transport.head SET key_count = (SELECT count(*) FROM transport.idempotency_keys);`,
  },
  // A replica of an earlier version names columns that are gone, so it can neither write nor read mail.
  {
    locks: 'transport.head',
    sql: `
      ALTER TABLE transport.head DROP COLUMN routes_revision;
      ALTER TABLE transport.head DROP COLUMN routes_floor;
      ALTER TABLE transport.head ADD owner TEXT NOT NULL DEFAULT '';
      ALTER TABLE transport.head ADD token TEXT NOT NULL DEFAULT '';

      DELETE FROM transport.routes WHERE body IS NULL;
      DROP INDEX transport.routes_by_revision;
      ALTER TABLE transport.routes DROP COLUMN revision;

      ALTER TABLE transport.mail RENAME COLUMN body TO json;
      ALTER TABLE transport.mail ADD data BYTEA;
      ALTER TABLE transport.shared_bodies RENAME COLUMN body TO json;
      ALTER TABLE transport.shared_bodies ADD data BYTEA;
      ALTER TABLE transport.dead_letters RENAME COLUMN body TO json;
      ALTER TABLE transport.dead_letters ADD data BYTEA;

      DROP TABLE transport.replicas;
      CREATE TABLE transport.replicas (
        id TEXT PRIMARY KEY,
        until_ms BIGINT NOT NULL,
        address TEXT NOT NULL,
        server_name TEXT NOT NULL,
        secret TEXT NOT NULL
      );`,
    postgres: `
      ALTER TABLE transport.mail ALTER data SET STORAGE EXTERNAL;
      ALTER TABLE transport.shared_bodies ALTER data SET STORAGE EXTERNAL;
      -- A heartbeat then waits for no sync and no standby.
      ALTER TABLE transport.replicas SET UNLOGGED, SET (${CHURNING});`,
  },
  {
    locks: 'transport.head',
    sql: `
      ALTER TABLE transport.head ADD timer_bytes BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE transport.inboxes ADD retry_ms BIGINT;
      CREATE INDEX inboxes_by_retry ON transport.inboxes (retry_ms) WHERE retry_ms IS NOT NULL;

      CREATE TABLE transport.timers (
        id BIGINT PRIMARY KEY,
        agent_id BIGINT NOT NULL,
        key TEXT,
        basis TEXT NOT NULL,
        due_ms BIGINT NOT NULL,
        set_ms BIGINT NOT NULL,
        bytes BIGINT NOT NULL,
        terms TEXT NOT NULL,
        data BYTEA NOT NULL
      );
      CREATE INDEX timers_by_due ON transport.timers (due_ms, id);
      CREATE INDEX timers_by_agent ON transport.timers (agent_id);
      CREATE UNIQUE INDEX timers_by_key ON transport.timers (agent_id, key) WHERE key IS NOT NULL;`,
  },
  {
    sql: `
      CREATE TABLE transport.answerers (key TEXT PRIMARY KEY, agent_id BIGINT NOT NULL, used_ms BIGINT NOT NULL);
      CREATE INDEX answerers_by_use ON transport.answerers (agent_id, used_ms);`,
  },
];
