import { messageOf, retrying, StatusError, storeError } from '@entente/contracts';
import {
  isTemporary,
  migrate,
  type Database,
  type Migration,
  type Queryable,
} from '@entente/store';
import type { Logger } from '../log.js';

const BACKOFF = { maxDelayMs: 250 };
const SLOW_MS = 10_000;

/**
 * PostgreSQL may come up after us, so it is waited for until the signal aborts. An error that
 * waiting cannot cure is thrown.
 */
export function whenReachable(
  database: Database,
  work: () => Promise<void>,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let lastCause = '';
  const isRetryable = (error: unknown): boolean => {
    if (database.kind === 'sqlite' || !isTemporary(error)) return false;
    const cause = messageOf(error);
    if (cause !== lastCause) log.warn({ cause }, 'waiting for the database (--database-url)');
    lastCause = cause;
    return true;
  };
  return retrying(signal, work, { ...BACKOFF, isRetryable });
}

export function migrateWhenReachable(
  database: Database,
  migrations: readonly Migration[],
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const report = (): void => log.info({ schema: database.schema }, 'still migrating the data');
  const attempt = (): Promise<void> => {
    const slow = setInterval(report, SLOW_MS);
    return migrate(database, migrations).finally(() => clearInterval(slow));
  };
  return whenReachable(database, attempt, log, signal);
}

/** For `nextDueMs`: the earliest time that any of these queries gives, each as its one value. */
export async function earliest(database: Queryable, ...queries: string[]): Promise<number> {
  const columns = queries.map((query, at) => `(${query}) AS time_${at}`);
  const [row] = await database.query<Record<string, number | null>>(`SELECT ${columns.join(', ')}`);
  return Math.min(...Object.values(row!).map((timeMs) => timeMs ?? Infinity));
}

export type Store = Pick<Database, 'kind' | 'query' | 'transaction' | 'reclaim'>;

/** The database, with failures that tell a caller to try again. */
export function withStoreErrors(database: Store): Store {
  const fail = (error: unknown): never => {
    throw error instanceof StatusError ? error : storeError(error);
  };
  return {
    kind: database.kind,
    query: <Row>(...statement: Parameters<Store['query']>) =>
      database.query<Row>(...statement).catch(fail),
    transaction: (work) => database.transaction(work).catch(fail),
    reclaim: () => database.reclaim(),
  };
}
