import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { testContext } from '@entente/runtime/testing';
import { migrate, openDatabase, type Database } from '@entente/store';
import { onTestFinished } from 'vitest';
import { CASA_SCHEMA, Tables } from '../src/casa/tables.js';

type Context = ReturnType<typeof testContext> & {
  database: Database;
  tables: Tables;
  stopping: AbortSignal;
};

/** A context with the bridge's tables, which lasts until the test ends. */
export async function contextWithDatabase(): Promise<Context> {
  const folder = mkdtempSync(join(tmpdir(), 'entente-test-'));
  const context = testContext({ folder });
  const database = await openDatabase(context.store, CASA_SCHEMA.name);
  const stopping = new AbortController();
  onTestFinished(async () => {
    stopping.abort();
    await database.close();
    rmSync(folder, { recursive: true });
  });
  await migrate(database, CASA_SCHEMA.migrations);
  const tables = new Tables(database, context.log, stopping.signal);
  return { ...context, database, tables, stopping: stopping.signal };
}
