import { continuityMigration, type Migration } from '@entente/store';

export const COMMITMENT_SCHEMA = 'commitment';

/** These tables are rewritten all the time, so they are vacuumed by count rather than by share. */
const CHURNING =
  'autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0';

// A column that finds a commitment is null whenever nothing would look for it there, so one that
// has ended costs few index entries. In SQLite only an INTEGER key is the row's own id.
export const COMMITMENT_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE commitment.head (id BIGINT PRIMARY KEY, body TEXT NOT NULL);
      INSERT INTO commitment.head VALUES (1, '{"nextSerial":1,"cursor":0,"lastOpen":[0,0],"partitions":[]}');

      CREATE TABLE commitment.commitments (
        serial INTEGER PRIMARY KEY,
        state TEXT NOT NULL,
        debtor_key TEXT NOT NULL,
        creditor_key TEXT NOT NULL,
        debtor_id TEXT,
        creditor_id TEXT,
        conversation TEXT,
        label_key TEXT,
        conversation_key TEXT,
        interest_key TEXT,
        lane BIGINT NOT NULL,
        wake_ms BIGINT,
        due_ms BIGINT,
        ended_ms BIGINT,
        turn BIGINT,
        action TEXT,
        leased_ms BIGINT NOT NULL,
        body TEXT NOT NULL,
        extras TEXT NOT NULL
      );
      CREATE INDEX by_debtor ON commitment.commitments (debtor_key, serial);
      CREATE INDEX by_creditor ON commitment.commitments (creditor_key, serial);
      CREATE INDEX by_debtor_id ON commitment.commitments (debtor_id, serial) WHERE debtor_id IS NOT NULL;
      CREATE INDEX by_creditor_id ON commitment.commitments (creditor_id, serial) WHERE creditor_id IS NOT NULL;
      CREATE INDEX by_label ON commitment.commitments (label_key) WHERE label_key IS NOT NULL;
      CREATE INDEX by_conversation ON commitment.commitments (conversation_key) WHERE conversation_key IS NOT NULL;
      CREATE INDEX by_interest ON commitment.commitments (interest_key) WHERE interest_key IS NOT NULL;
      CREATE INDEX by_wake ON commitment.commitments (lane, wake_ms, serial) WHERE wake_ms IS NOT NULL;
      CREATE INDEX by_end ON commitment.commitments (ended_ms) WHERE ended_ms IS NOT NULL;
      CREATE INDEX by_turn ON commitment.commitments (debtor_key, turn, serial) WHERE turn IS NOT NULL;

      CREATE TABLE commitment.changes (last_cursor BIGINT PRIMARY KEY, body TEXT NOT NULL);

      CREATE TABLE commitment.records (
        debtor_key TEXT NOT NULL,
        debtor_id TEXT NOT NULL,
        kept BIGINT NOT NULL,
        late BIGINT NOT NULL,
        broken BIGINT NOT NULL,
        cancelled BIGINT NOT NULL,
        fulfil_ms BIGINT NOT NULL,
        max_fulfil_ms BIGINT NOT NULL,
        anonymous_ms BIGINT,
        PRIMARY KEY (debtor_key, debtor_id)
      );
      CREATE INDEX records_by_age ON commitment.records (anonymous_ms) WHERE anonymous_ms IS NOT NULL;

      CREATE TABLE commitment.notices_wanted (
        agent_key TEXT NOT NULL,
        agent_id TEXT NOT NULL,
        states TEXT NOT NULL,
        anonymous_ms BIGINT,
        PRIMARY KEY (agent_key, agent_id)
      );
      CREATE TABLE commitment.outbox (key TEXT PRIMARY KEY, queued_ms BIGINT NOT NULL, body TEXT NOT NULL);
      CREATE INDEX outbox_by_age ON commitment.outbox (queued_ms);

      CREATE TABLE commitment.replicas (id TEXT PRIMARY KEY, seen_ms BIGINT NOT NULL);`,
    postgres: `
      ALTER TABLE commitment.commitments ALTER serial TYPE BIGINT;
      ALTER TABLE commitment.commitments SET (autovacuum_vacuum_scale_factor = 0.02);
      ALTER TABLE commitment.head SET (${CHURNING});
      ALTER TABLE commitment.changes SET (${CHURNING});
      ALTER TABLE commitment.records SET (fillfactor = 50, ${CHURNING});
      ALTER TABLE commitment.outbox SET (${CHURNING});
      ALTER TABLE commitment.replicas SET (${CHURNING});`,
  },
  {
    sql: `
      ALTER TABLE commitment.records ADD COLUMN failed BIGINT NOT NULL DEFAULT 0;
      ALTER TABLE commitment.records ADD COLUMN changed_ms BIGINT NOT NULL DEFAULT 0;
      CREATE INDEX without_deadline ON commitment.commitments (serial) WHERE ended_ms IS NULL AND due_ms IS NULL;
      CREATE TABLE commitment.unclaimed (name_key TEXT PRIMARY KEY, before_serial BIGINT NOT NULL);

      CREATE TABLE commitment.unrevised (serial BIGINT PRIMARY KEY);
      INSERT INTO commitment.unrevised SELECT serial FROM commitment.commitments WHERE label_key IS NOT NULL AND ended_ms IS NULL;

      UPDATE commitment.head SET body = '{"bytes":{'
        || (SELECT '"open":' || coalesce(sum(CASE WHEN ended_ms IS NULL THEN bytes END), 0)
              || ',"ended":' || coalesce(sum(CASE WHEN ended_ms IS NOT NULL THEN bytes END), 0)
            FROM (SELECT ended_ms, octet_length(body) + octet_length(extras) + 300 AS bytes FROM commitment.commitments) AS sizes)
        || ',"changes":' || (SELECT coalesce(sum(octet_length(body)), 0) FROM commitment.changes)
        || ',"notices":' || (SELECT coalesce(sum(octet_length(body)), 0) FROM commitment.outbox)
        || '},' || substr(body, 2);`,
  },
  continuityMigration(COMMITMENT_SCHEMA),
  {
    sql: `
      ALTER TABLE commitment.commitments ADD COLUMN request_key TEXT;
      CREATE INDEX by_request ON commitment.commitments (request_key) WHERE request_key IS NOT NULL;`,
  },
  // Only a console's diagram looks for it, which is not worth an index entry in every write.
  { sql: 'ALTER TABLE commitment.commitments ADD COLUMN message_id TEXT;' },
];
