import { messageOf, retrying, StatusError } from '@entente/contracts';
import type { Logger } from '@entente/runtime';
import type { Database, Migration, Queryable, Schema, Transaction } from '@entente/store';

const MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE gateway.casa_exchanges (
        label_key TEXT PRIMARY KEY,
        id TEXT NOT NULL,
        conversation_key TEXT NOT NULL,
        details TEXT NOT NULL,
        agreed BIGINT NOT NULL,
        expires_at_ms BIGINT NOT NULL
      );
      CREATE INDEX casa_exchanges_by_conversation ON gateway.casa_exchanges (conversation_key);
      CREATE INDEX casa_exchanges_by_expiry ON gateway.casa_exchanges (expires_at_ms);`,
    postgres: `ALTER TABLE gateway.casa_exchanges
      SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000)`,
  },
  {
    sql: `
      ALTER TABLE gateway.casa_exchanges ADD COLUMN due_at_ms BIGINT NOT NULL DEFAULT 0;
      CREATE INDEX casa_exchanges_by_due ON gateway.casa_exchanges (due_at_ms) WHERE due_at_ms > 0;
      CREATE TABLE gateway.casa_steps (
        agent_id TEXT NOT NULL,
        position BIGINT NOT NULL,
        step TEXT NOT NULL,
        expires_at_ms BIGINT NOT NULL
      );
      CREATE INDEX casa_steps_by_agent ON gateway.casa_steps (agent_id);
      CREATE TABLE gateway.casa_domains (
        domain_key TEXT PRIMARY KEY,
        version BIGINT NOT NULL,
        details TEXT NOT NULL
      );
      CREATE TABLE gateway.casa_domain_watchers (
        domain_key TEXT NOT NULL,
        agent_id TEXT NOT NULL,
        details TEXT NOT NULL,
        PRIMARY KEY (domain_key, agent_id)
      );`,
  },
];

export const CASA_SCHEMA: Schema = { name: 'gateway', migrations: MIGRATIONS };

/** The way to those tables. Every call waits while the database is away. */
export class Tables {
  #isDatabaseAway = false;

  constructor(
    private readonly database: Database,
    private readonly log: Logger,
    private readonly stopping: AbortSignal,
  ) {}

  read<T>(work: (database: Queryable) => Promise<T>): Promise<T> {
    return this.#retrying(() => work(this.database));
  }

  transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#retrying(() => this.database.transaction(work));
  }

  #retrying<T>(work: () => Promise<T>): Promise<T> {
    const { log, stopping } = this;
    return retrying(stopping, async () => {
      try {
        const result = await work();
        this.#isDatabaseAway = false;
        return result;
      } catch (cause) {
        if (!this.#isDatabaseAway)
          log.warn({ cause: messageOf(cause) }, 'CASA messages are waiting for the database');
        this.#isDatabaseAway = true;
        throw new StatusError('UNAVAILABLE', messageOf(cause), { cause });
      }
    });
  }
}
