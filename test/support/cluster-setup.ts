import { Postgres } from './postgres.js';

/** Gives the cluster tests a PostgreSQL server, unless they have been given one. */
export default async function setUp(): Promise<(() => Promise<void>) | undefined> {
  if (process.env.ENTENTE_TEST_DATABASE_URL) return undefined;
  const postgres = await Postgres.create();
  process.env.ENTENTE_TEST_DATABASE_URL = postgres.url;
  return () => postgres.remove();
}
