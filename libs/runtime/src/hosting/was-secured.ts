import { messageOf } from '@entente/contracts';
import { hasSchema } from '@entente/store';
import type { ServiceContext } from '../service.js';

/** The naming service stores nothing in open mode. */
const NAMING_SCHEMA = 'naming';

const NOW_OPEN =
  'this data was secured, and without --secure it is now open: anyone who can reach this platform can act as any agent, and read its mail and saved state; start it with --secure unless you mean that';

/** For a start in open mode. Logs the warning, if one is due, and gives it to be printed. */
export async function warnIfSecured({ store, log }: ServiceContext): Promise<string | undefined> {
  try {
    if (!(await hasSchema(store, NAMING_SCHEMA))) return undefined;
  } catch (error) {
    log.warn({ cause: messageOf(error) }, 'could not tell whether this data was secured');
    return undefined;
  }
  log.warn(NOW_OPEN);
  return `Warning: ${NOW_OPEN}.`;
}
