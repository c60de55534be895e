import type { Database } from '@entente/store';
import type { DialectContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import type { Connection } from './agents/connection.js';
import type { Forwarding } from './agents/forwarding.js';
import type { Registry } from './agents/registry.js';
import type { Domains } from './domains/domains.js';
import type { Exchanges } from './exchanges/exchanges.js';
import type { Protections } from './protection/protections.js';
import type { StepRelay } from './protection/step-relay.js';
import type { CASA_SETTINGS } from './settings.js';
import type { Background } from './tasks.js';

export const CASA = 'casa';

export interface CasaContext extends DialectContext<typeof CASA_SETTINGS> {
  /** Tells this run of this replica from every other. */
  replicaId: string;
  /** The port that it listens on. */
  port: number;
  database: Database;
  domains: Domains;
  exchanges: Exchanges;
  forwarding: Forwarding;
  protections: Protections;
  registry: Registry;
  stepRelay: StepRelay;
  background: Background;
  connect: (link: Link) => Connection;
}
