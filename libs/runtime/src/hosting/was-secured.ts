import { messageOf } from '@entente/contracts';
import { hasFile, openDatabase, type StoreLocation } from '@entente/store';
import type { ServiceContext } from '../service.js';

/** The naming service stores nothing in open mode. */
const NAMING_SCHEMA = 'naming';

const NOW_OPEN =
  'this data was secured, and without --secure it is now open: anyone who can reach this platform can act as any agent, and read its mail and saved state; start it with --secure unless you mean that';

/** For a start in open mode. Logs the warning, if one is due, and gives it to be printed. */
export async function warnIfSecured({ store, log }: ServiceContext): Promise<string | undefined> {
  try {
    if (!(await wasSecured(store))) return undefined;
  } catch (error) {
    log.warn({ cause: messageOf(error) }, 'could not tell whether this data was secured');
    return undefined;
  }
  log.warn(NOW_OPEN);
  return `Warning: ${NOW_OPEN}.`;
}

async function wasSecured(store: StoreLocation): Promise<boolean> {
  if ('folder' in store) return hasFile(store, NAMING_SCHEMA);
  const database = await openDatabase(store, NAMING_SCHEMA, { poolSize: 1 });
  const tables = await database
    .query('SELECT 1 FROM pg_tables WHERE schemaname = $1 LIMIT 1', [NAMING_SCHEMA])
    .finally(() => database.close());
  return tables.length > 0;
}
