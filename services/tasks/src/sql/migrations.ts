import { continuityMigration, type Migration } from '@entente/store';

export const TASKS_SCHEMA = 'tasks';

/** These tables are rewritten all the time, so they are vacuumed by count rather than by share. */
const CHURNING =
  'autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0';

// A column that finds a task is null whenever nothing would look for it there, so a task that waits
// or has ended costs few index entries. In SQLite only an INTEGER key is the row's own id.
export const TASKS_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE tasks.head (id BIGINT PRIMARY KEY, body TEXT NOT NULL);
      INSERT INTO tasks.head VALUES (1,
        '{"nextId":1,"position":0,"eventBytes":0,"openCount":0,"openBytes":0,"closedBytes":0,"keyCount":0,"lastBatch":0,"timeMs":0}');

      CREATE TABLE tasks.records (
        id INTEGER PRIMARY KEY,
        asker TEXT NOT NULL,
        receiver TEXT NOT NULL,
        parent_id BIGINT,
        conversation TEXT,
        key TEXT,
        outsider TEXT,
        state TEXT NOT NULL,
        updated_ms BIGINT NOT NULL,
        timer_ms BIGINT,
        ready_in TEXT,
        worker TEXT,
        server TEXT,
        closed_ms BIGINT,
        bytes BIGINT NOT NULL,
        body TEXT NOT NULL
      );
      CREATE INDEX by_asker ON tasks.records (asker, id);
      CREATE INDEX by_receiver ON tasks.records (receiver, id);
      CREATE INDEX by_parent ON tasks.records (parent_id, id) WHERE parent_id IS NOT NULL;
      CREATE INDEX by_conversation ON tasks.records (conversation, id) WHERE conversation IS NOT NULL;
      CREATE INDEX by_key ON tasks.records (key) WHERE key IS NOT NULL;
      CREATE INDEX by_outsider ON tasks.records (outsider, receiver, updated_ms, id) WHERE outsider IS NOT NULL;
      CREATE INDEX by_state ON tasks.records (state, id) WHERE state <> 'TASK_STATE_COMPLETED';
      CREATE INDEX by_timer ON tasks.records (timer_ms) WHERE timer_ms IS NOT NULL;
      CREATE INDEX by_queue ON tasks.records (ready_in, id) WHERE ready_in IS NOT NULL;
      CREATE INDEX by_worker ON tasks.records (worker) WHERE worker IS NOT NULL;
      CREATE INDEX by_server ON tasks.records (server) WHERE server IS NOT NULL;
      CREATE INDEX by_close ON tasks.records (closed_ms) WHERE closed_ms IS NOT NULL;

      CREATE TABLE tasks.entries (
        task_id BIGINT NOT NULL,
        number BIGINT NOT NULL,
        kind TEXT NOT NULL,
        bytes_before BIGINT NOT NULL,
        body TEXT NOT NULL,
        PRIMARY KEY (task_id, number)
      );

      CREATE TABLE tasks.keys (
        hash TEXT NOT NULL,
        holder TEXT NOT NULL,
        task_id BIGINT NOT NULL,
        fingerprint TEXT NOT NULL,
        expired_ms BIGINT,
        PRIMARY KEY (hash, holder)
      );
      CREATE INDEX keys_by_age ON tasks.keys (expired_ms) WHERE expired_ms IS NOT NULL;

      CREATE TABLE tasks.outbox (id BIGINT PRIMARY KEY, producer TEXT NOT NULL, sequence BIGINT NOT NULL, bytes BIGINT NOT NULL, body TEXT NOT NULL);
      CREATE TABLE tasks.bulletins (position BIGINT PRIMARY KEY, bytes_before BIGINT NOT NULL, event TEXT NOT NULL);
      CREATE TABLE tasks.workers (id TEXT PRIMARY KEY, beat TEXT NOT NULL);

      CREATE TABLE tasks.bids (hash TEXT PRIMARY KEY, until_ms BIGINT NOT NULL, award_id TEXT, bytes BIGINT NOT NULL, body TEXT NOT NULL);
      CREATE INDEX bids_by_age ON tasks.bids (until_ms);`,
    postgres: `
      ALTER TABLE tasks.records ALTER id TYPE BIGINT;
      ALTER TABLE tasks.records SET (fillfactor = 70, autovacuum_vacuum_scale_factor = 0.02);
      ALTER TABLE tasks.head SET (${CHURNING});
      ALTER TABLE tasks.outbox SET (${CHURNING});
      ALTER TABLE tasks.workers SET (${CHURNING});`,
  },
  continuityMigration(TASKS_SCHEMA),
];
