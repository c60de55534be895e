import type { Producer } from '@entente/client';
import type { Directory, Naming, StatusError, Transport } from '@entente/contracts';
import type { Background, Rule, ServiceContext } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { History } from './history.js';
import type { DirectorySettings } from './settings.js';

/** The other services. Calls to them come from the service "directory". */
export interface DirectoryPeers {
  transport: Transport;
  /** In secure mode only. */
  naming?: Naming | undefined;
  /** The directory at `--directory-parent`. */
  parent?: Pick<Directory, 'getDescription' | 'searchDescriptions'> | undefined;
}

/** What the directory gives each of its parts. */
export interface DirectoryContext extends ServiceContext, DirectoryPeers {
  settings: DirectorySettings;
  /** Its `listen` takes one listener, which the descriptions use. */
  database: Database;
  history: History;
  /** Shared, and flushed before `stopping` aborts. */
  producer: Producer;
  stopping: AbortSignal;
  stoppingError: () => StatusError;
  background: Background;
}

/** A gRPC service. Its calls are refused while the directory is starting or stopping. */
export interface Served {
  /** Its full name. */
  name: string;
  handlers: object;
  rules: Record<string, Rule>;
}

/** Making one does no I/O. */
export interface Part {
  services?: Served[];
  /** Called once the tables are there. It must not wait for other services. */
  start?(): void | Promise<void>;
  /** Called after the background work has ended, with the database still open, even if it never started. */
  stop?(): void | Promise<void>;
}
