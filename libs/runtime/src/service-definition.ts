// How a service declares itself. The commands, discovery, backups, the reference pages and the chart
// are all derived from the definitions, so nothing else has to know a service by name.
//
// Every process reads every definition, to know the others' addresses and rights. So a definition is
// plain data, and the service's code is behind `load`, which only its own process calls.
import type { Connection, Signing } from '@entente/client';
import type { Clients, Rights } from '@entente/contracts';
import type { Schema, StoreLocation } from '@entente/store';
import type { Gatekeeper } from './auth/gatekeeper.js';
import type { Rule } from './auth/guard.js';
import type { Pages } from './http-server.js';
import type { Service, ServiceContext } from './service.js';
import type { Settings, SettingTable } from './settings/settings.js';

export interface ServiceDefinition<
  Table extends SettingTable = SettingTable,
  Peer extends keyof Clients = keyof Clients,
> {
  /** What `entente serve` takes, and what it logs in as. */
  name: string;
  /** For help: what it does. */
  summary: string;
  /** For help: the heading of its settings, if not its name. */
  heading?: string;
  /** For help: what a sentence calls it, if not "the NAME service". */
  noun?: string;
  /** The full names of the gRPC services that it serves, all from one proto package. */
  contracts: readonly string[];
  /** The clients that it is given. `entente up` starts it once their services have started. */
  calls: readonly Peer[];
  rights?: Rights;
  /** It lets outsiders in by ports of its own, so `entente up` starts it after all the others. */
  opensPorts?: true;
  /** It has no replicas of its own, and runs in those of the service of this name. */
  partOf?: string;
  /**
   * By default it is started once in each space, with that space's store and peers. With `platform`,
   * one instance gets the calls of all spaces.
   */
  scope?: 'platform';
  load(): Promise<ServiceCode<Table, NoInfer<Peer>>>;
}

/** What a service's `index.ts` exports. */
export interface ServiceCode<
  Table extends SettingTable = SettingTable,
  Peer extends keyof Clients = keyof Clients,
> {
  settings: Table;
  /** What a backup holds. */
  schemas?: readonly Schema[];
  /** The names of those that a backup leaves out. */
  unsavedSchemas?: readonly string[];
  /** What a replica must reach to be ready, where the service would not notice by itself. */
  probes?: readonly ('transport' | 'database')[];
  start: Start<Table, Peer>;
}

/** Gives nothing if the settings leave the service off. All of its state is in what it returns. */
export type Start<Table extends SettingTable, Peer extends keyof Clients = never> = (
  context: ServiceContext,
  settings: Settings<Table>,
  host: Host<Peer>,
) => Promise<RunningService | undefined>;

/** What a service gets from the process that runs it, be its peers there too or elsewhere. */
export interface Host<Peer extends keyof Clients = never> {
  /** Their calls come with the service's rights. */
  peers: Pick<Clients, Peer>;
  /** The same in another space. Such calls neither wake it nor keep it awake. */
  peersIn: (space: string) => Pick<Clients, Peer>;
  /** Clients for someone else, with no rights but those that `sign` proves. They call in the service's space, unless another is given. */
  clientsFor: (sign?: Signing['sign'], space?: string) => Clients;
  /**
   * This service's own instance in a space, for a call from outside that came by HTTP. The space
   * wakes, and stays awake until it is left.
   */
  enterSpace: (space: string, signal: AbortSignal) => Promise<EnteredService>;
  /** The HTTP port's own address, with no slash at the end. */
  httpUrl: () => string;
  /** This process's ports, by their settings' names. Empty until they are all open. */
  ports: () => Record<string, number>;
  /** The authority behind the platform's certificates, if it has one of its own. */
  ownCa?: (() => Buffer | undefined) | undefined;
  /** How each service that has a contract is doing. */
  checkHealth: (signal: AbortSignal) => Promise<Health[]>;
  /** The names of the services that are started in each space. */
  inEachSpace: string[];
  /** Those of --space-databases, by name. */
  spaceDatabases: ReadonlyMap<string, StoreLocation>;
  /** Under `entente serve`, where others like it may be running. */
  isReplica: boolean;
  isSecure: boolean;
  /** Absent where the process has no gRPC port. */
  siblings: Siblings | undefined;
  /** What checks its callers, in secure mode. */
  gate: Pick<Gatekeeper, 'ledger' | 'started' | 'admitBearer' | 'watch' | 'issuers'> | undefined;
  /** Under `entente up --secure`, which makes the administrator's secret itself. */
  adminSecret: (() => string) | undefined;
}

export interface EnteredService {
  service: RunningService;
  /** Call it once, when the call ends. */
  leave: () => void;
}

/** Where a replica is reached. In secure mode, its certificate has this name. */
export interface Endpoint {
  address: string;
  serverName: string;
}

/** For a service whose replicas call each other. Such calls carry no credential. */
export interface Siblings {
  /**
   * Undefined until the gRPC port is open.
   *
   * @param seenAs The address that the database sees this process come from.
   */
  own(seenAs: string): Endpoint | undefined;
  dial(endpoint: Endpoint, space: string | undefined): Pick<Connection, 'transport' | 'close'>;
}

export interface Health {
  service: string;
  state: 'up' | 'down' | 'absent';
  detail: string;
}

export interface RunningService extends Service {
  /** One for each of its contracts. The rules say who may call, in secure mode. */
  readonly services?: readonly {
    name: string;
    handlers: object;
    rules: Partial<Record<string, Rule>>;
  }[];
  /** The largest message that a request may hold, if requests hold any. */
  readonly maxMessageSize?: number;
  /** For the HTTP port. */
  readonly pages?: Pages | undefined;
  /** Once it has started: its own ports, by their settings. */
  readonly ports?: Record<string, number>;
  /** What the user is told that each of those is for. */
  readonly portUses?: Record<string, string>;
  /** Called once all of the process's services have started, before it says that it is ready. */
  onAllStarted?(): Promise<void>;
}

/** Has the compiler check that the code takes its own settings, and no peer that is not declared. */
export function defineService<Table extends SettingTable, Peer extends keyof Clients = never>(
  definition: ServiceDefinition<Table, Peer>,
): ServiceDefinition {
  return definition as unknown as ServiceDefinition;
}
