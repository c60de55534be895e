import type { Migration } from '@entente/store';

/**
 * A row of `state_spaces` is one holder's state, to which the `space` columns point. `agent` is
 * the key of the name, and `owner` its id, or empty in open mode. A node points to its content, which
 * is a run of chunks. Loose content belongs to no node: it is being uploaded until `until_ms`, or if
 * that is 0, waits to be swept away.
 */
export const STATE_TABLES: Migration = {
  sql: `
    CREATE TABLE directory.state_head (names_cursor BIGINT NOT NULL);
    INSERT INTO directory.state_head VALUES (0);
    CREATE TABLE directory.state_spaces (
      id TEXT PRIMARY KEY,
      agent TEXT NOT NULL,
      owner TEXT NOT NULL,
      serial BIGINT NOT NULL,
      version BIGINT NOT NULL,
      bytes BIGINT NOT NULL,
      nodes BIGINT NOT NULL,
      ended_ms BIGINT,
      UNIQUE (agent, owner)
    );
    CREATE INDEX state_spaces_ended ON directory.state_spaces (ended_ms) WHERE ended_ms IS NOT NULL;
    CREATE TABLE directory.state_nodes (
      space TEXT NOT NULL,
      digest TEXT NOT NULL,
      created BIGINT NOT NULL,
      version BIGINT NOT NULL,
      overwritten BIGINT NOT NULL,
      length BIGINT NOT NULL,
      content TEXT NOT NULL,
      name BYTEA NOT NULL,
      PRIMARY KEY (space, digest)
    );
    CREATE INDEX state_nodes_in_order ON directory.state_nodes (space, created);
    CREATE TABLE directory.state_chunks (
      content TEXT NOT NULL,
      position BIGINT NOT NULL,
      data BYTEA NOT NULL,
      PRIMARY KEY (content, position)
    );
    CREATE TABLE directory.state_loose (
      content TEXT PRIMARY KEY,
      space TEXT NOT NULL,
      bytes BIGINT NOT NULL,
      until_ms BIGINT NOT NULL
    );
    CREATE INDEX state_loose_by_expiry ON directory.state_loose (until_ms);
    CREATE TABLE directory.state_properties (space TEXT PRIMARY KEY, properties TEXT NOT NULL);
    CREATE TABLE directory.state_answers (
      space TEXT NOT NULL,
      request TEXT NOT NULL,
      until_ms BIGINT NOT NULL,
      answer TEXT NOT NULL,
      PRIMARY KEY (space, request)
    );
    CREATE INDEX state_answers_by_expiry ON directory.state_answers (until_ms);`,
};
