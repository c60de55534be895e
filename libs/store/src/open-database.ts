import { join } from 'node:path';
import type { Database, DatabaseOptions, PostgresLocation } from './database.js';

export type StoreLocation = { folder: string } | PostgresLocation;

export function sqlitePath(folder: string, schema: string): string {
  return join(folder, `${schema}.sqlite`);
}

/** Loads only the driver that is needed. PostgreSQL is not contacted until the first query. */
export async function openDatabase(
  location: StoreLocation,
  schema: string,
  options: DatabaseOptions = {},
): Promise<Database> {
  if ('url' in location && location.space) {
    const { SpaceDatabase } = await import('./postgres-space.js');
    return new SpaceDatabase(location.space, schema, options);
  }
  if ('url' in location) {
    const { PostgresDatabase } = await import('./postgres.js');
    return new PostgresDatabase(location, schema, options);
  }
  const { SqliteDatabase } = await import('./sqlite.js');
  return SqliteDatabase.open(sqlitePath(location.folder, schema), schema);
}
