// What a dialect gives the gateway, and what it gets from it.

import type { Clients, Producer } from '@entente/client';
import type { CallContext } from '@entente/contracts';
import type { Rule, ServiceContext, Settings, SettingTable } from '@entente/runtime';
import type { Database, Schema } from '@entente/store';
import type { Links } from './net/links.js';
import type { LinkSettings } from './net/settings.js';
import type { LegacySkills } from './skills/legacy-skills.js';

/** One legacy protocol. A new one is a folder that exports this, and a place in `dialects.ts`. */
export interface Dialect<Table extends SettingTable> {
  settings: Table;
  /** What `entente up` calls each of its ports, by the name of their setting. */
  portUses?: Record<string, string>;
  /** Its tables have a schema to themselves, so its migrations are numbered apart from any other's. */
  schema?: Schema;
  api?: DialectApi;
  start: (context: DialectContext<Table>) => Promise<RunningDialect>;
}

/** A gRPC service of unary calls, by its full name. */
export interface DialectApi {
  name: string;
  rules: Record<string, Rule>;
}

export interface RunningDialect {
  /** By the name of their setting, such as `kqmlPort`. */
  ports: Record<string, number>;
  /** One for each rule of its `api`. */
  handlers?: Record<string, (request: never, call: CallContext) => Promise<unknown>>;
  /** Closes its readers. Its agents are held as if their connections had dropped. */
  stop(): Promise<void>;
}

export type GatewayPeers = Pick<Clients, 'transport' | 'directory' | 'proxy'>;

export interface SharedContext extends ServiceContext, GatewayPeers {
  settings: LinkSettings;
  /** Shared by all connections, so that their messages share commits. It never gives up. */
  producer: Producer;
  /** Waits for the database and brings the schema up to date. The gateway closes it. */
  openSchema(schema: Schema): Promise<Database>;
  links: Links;
  skills: LegacySkills;
  /** Aborts when the gateway stops. */
  stopping: AbortSignal;
}

export type DialectContext<Table extends SettingTable> = SharedContext & {
  settings: Settings<Table>;
};
