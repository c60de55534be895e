import type { DialectContext } from '../dialect.js';
import type { Warn } from '../shared/warnings.js';
import type { OpenCalls } from './open-calls.js';
import type { Registry } from './registry.js';
import type { COMPANIONS_SETTINGS } from './settings.js';

export const COMPANIONS = 'companions';

export interface CompanionsContext extends DialectContext<typeof COMPANIONS_SETTINGS> {
  openCalls: OpenCalls;
  registry: Registry;
  /** One for all connections, since each carries a single message. */
  warn: Warn;
}
