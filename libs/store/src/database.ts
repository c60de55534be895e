export type SqlValue = string | number | Buffer | null | readonly string[] | readonly number[];

export interface PostgresLocation {
  url: string;
  /** A server on another machine must then offer TLS, unless the URL says `sslmode=disable`. */
  isSecure?: boolean;
  /** Hears the server's time as each transaction begins, and how long the asking took. */
  onTime?: (serverMs: number, roundTripMs: number) => void;
  /**
   * All that is opened on this very object then shares so many connections, at least 3, which the
   * server knows by this name. Only a session of the space `default` has one besides.
   */
  shared?: { name: string; connections: number };
  /** Set by `locationOfSpace`. */
  space?: { id: string; server: PostgresLocation };
}

export function schemaInSpace(schema: string, id: string): string {
  return `space_${id}_${schema}`;
}

/** One statement for many rows of parameters: SQLite runs it per row, PostgreSQL once on arrays. */
export interface BulkStatement {
  sqlite: string;
  postgres: string;
}

/**
 * SQL is written once, as PostgreSQL has it: tables have their service's schema in front,
 * parameters are `$1`, and a list is matched by `= ANY($1)`. The SQLite driver rewrites those three.
 */
export interface Queryable {
  query<Row = never>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]>;
}

export type Statement =
  | { sql: string; parameters?: readonly SqlValue[] | undefined }
  | { bulk: BulkStatement; rows: readonly (readonly SqlValue[])[] };

/**
 * Each call that returns a promise is one round trip, and takes along whatever has been deferred.
 * So a transaction that only defers is one round trip in all. After an error it can only fail.
 */
export interface Transaction extends Queryable {
  bulk<Row = never>(
    statement: BulkStatement,
    rows: readonly (readonly SqlValue[])[],
  ): Promise<Row[]>;
  /** For a write whose result is not needed. */
  defer(statement: Statement): void;
  /** Sends what has been deferred if that is much, so that a large transaction is never all in memory. */
  flushIfLarge(): Promise<void>;
  /** Runs several statements that have no parameters. */
  script(sql: string): Promise<void>;
}

export interface OpenTransaction extends Transaction {
  /** Whether it has sent or deferred anything that a commit must end. */
  readonly hasBegun: boolean;
  /** Resolves once it is on disk. If it rejects, the commit may still have happened. */
  commit(): Promise<void>;
}

/**
 * A connection of its own, for a writer that works its commits out in memory. A transaction may
 * begin as soon as `commit` has been called on the one before, and they take effect in that order.
 * Close the session after any error.
 */
export interface Session extends Queryable {
  /**
   * @param guard Gives a statement that goes ahead of each round trip's writes, and aborts them by
   * failing. With a guard, a SELECT that comes ahead of all writes takes no lock and begins nothing.
   */
  begin(guard?: () => Statement): OpenTransaction;
  /** Rolls back what is open, and fails what is under way. */
  close(): void;
}

export interface DatabaseOptions {
  /** On PostgreSQL: the most connections for `query` and `transaction`. A listener takes one more. */
  poolSize?: number;
}

export interface TransactionOptions {
  /** Its statements may take any time, as those of a migration or a restore do. */
  isLong?: boolean;
}

/** In bytes. Both are for SQLite's disk; PostgreSQL's cannot be seen, and counts as endless. */
export interface Room {
  free: number;
  /** Take on no new data that would leave less, or there would be no room to delete the old. */
  reserve: number;
}

/** One service's data. `query` sees only what is committed. */
export interface Database extends Queryable {
  readonly kind: 'sqlite' | 'postgres';
  /** As its SQL names it. */
  readonly schema: string;
  /** As PostgreSQL knows it, which differs in a space. */
  readonly storedAs: string;
  /** How many it has opened. Only a new one can lead to another server, or to a restored one. */
  readonly connections: number;
  /** Resolves once the commit is on disk. If it rejects, the commit may still have happened. */
  transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    options?: TransactionOptions,
  ): Promise<T>;
  /** A transaction of one statement, whose rows come back in the round trip that commits it. */
  write<Row = never>(statement: Statement): Promise<Row[]>;
  /** @param onLost Hears if the connection breaks, even while it is idle. */
  openSession(onLost?: (error: Error) => void): Promise<Session>;
  /** Tells the other replicas something, after a commit. Nothing is promised: they poll too. */
  notify(payload: string): void;
  listen(listener: (payload: string) => void): void;
  room(): Room;
  /** Gives free space back to the file system, a little at a time. */
  reclaim(): Promise<void>;
  close(): Promise<void>;
}
