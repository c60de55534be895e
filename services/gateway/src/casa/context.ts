import type { DialectContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import type { Connection } from './connection.js';
import type { Exchanges } from './exchanges.js';
import type { Roster } from './roster.js';
import type { Tasks } from './tasks.js';

export const DIALECT = 'casa';

export interface CasaContext extends DialectContext {
  /** Tells this run of this replica from every other. */
  replicaId: string;
  /** The port that it listens on. */
  port: number;
  exchanges: Exchanges;
  roster: Roster;
  tasks: Tasks;
  connect: (link: Link) => Connection;
}
