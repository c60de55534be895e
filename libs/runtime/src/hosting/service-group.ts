// The services that run together on one store and one clock: all of them under `entente up`, or
// one under `entente serve`. The group gives each its peers, puts the guard and the callers' rights
// in front of its handlers, and stops them in order. A process has a group for each space that is awake.
import {
  CLIENT_SERVICES,
  DEFAULT_SPACE,
  NAMING_SERVICE,
  noSuchSpace,
  StatusError,
  type Clients,
} from '@entente/contracts';
import { Gatekeeper } from '../auth/gatekeeper.js';
import { guard, type Rule } from '../auth/guard.js';
import type { OtherDatabases } from '../auth/ledgers.js';
import { withRights } from '../handlers.js';
import type { Pages } from '../http-server.js';
import type {
  EnteredService,
  Health,
  Host,
  RunningService,
  ServiceDefinition,
} from '../service-definition.js';
import type { Service, ServiceContext } from '../service.js';
import { readSettings } from '../settings/settings.js';
import { realClock } from '../time/test-clock.js';
import { addressKeyOf } from './addresses.js';
import {
  callableServices,
  partsOf,
  servicesInEachSpace,
  wholeServices,
  type Catalogue,
} from './catalogue.js';
import { localClients, outsidersClients, type Served } from './local-peers.js';

/** One service's way to the others. */
export type Peers = Pick<Host, 'clientsFor' | 'checkHealth'> & {
  clients: Clients;
  peersIn: (space: string) => Clients;
};

/** A call's way into its space. */
export interface Entered {
  group: ServiceGroup;
  /** Call it once, when the call ends. */
  leave: () => void;
}

export interface GroupOptions extends Partial<
  Pick<Host, 'isReplica' | 'isSecure' | 'adminSecret' | 'siblings' | 'httpUrl' | 'ownCa' | 'ports'>
> {
  /** All of the platform's services, wherever they run. */
  catalogue: Catalogue;
  /** The handlers of the gRPC port, which lead into every space. */
  allSpaces?: Served;
  /** Lets a call from outside into a space other than `default`. */
  enterSpace?: (space: string, signal: AbortSignal) => Promise<Entered>;
  otherDatabases?: OtherDatabases;
  /** Parsed values. A setting that is missing has its default. */
  settings: object;
}

export class ServiceGroup {
  /** For the gRPC port. */
  readonly served: Served = {};
  readonly #options: GroupOptions;
  readonly #running = new Map<ServiceDefinition, RunningService>();
  /** Each resolves once the service, the gate and the service's parts have started. */
  readonly #starts = new Map<ServiceDefinition, Promise<void>>();
  readonly #toStop: Service[] = [];
  readonly #rules = new Map<string, Partial<Record<string, Rule>>>();
  #gate: Gatekeeper | undefined;
  /** False if a service has a store, and does not say when it is next due. */
  #maySleep = true;
  #isStopped = false;

  /** @param pages Where the services' pages are put. */
  constructor(
    readonly context: ServiceContext,
    options: GroupOptions,
    readonly pages: Pages = new Map(),
  ) {
    this.#options = options;
  }

  get services(): RunningService[] {
    return [...this.#running.values()];
  }

  /** In secure mode, once a service has begun to start. */
  get gate(): Gatekeeper | undefined {
    return this.#gate;
  }

  ruleOf(contract: string, method: string): Rule | undefined {
    return this.#rules.get(contract)?.[method];
  }

  /** Those that it runs, with their parts, which may have yet to start. */
  get definitions(): Catalogue {
    const whole = wholeServices([...this.#running.keys()]);
    return whole.flatMap((service) => [service, ...partsOf(this.#hosted, service)]);
  }

  /** Those that it may run. */
  get #hosted(): Catalogue {
    const { catalogue } = this.#options;
    return this.context.space ? servicesInEachSpace(catalogue) : catalogue;
  }

  /** A group for a space. It shares only the services that are one for the whole platform. */
  inSpace(context: ServiceContext): ServiceGroup {
    const group = new ServiceGroup(context, this.#options);
    group.#gate = this.#gate;
    for (const { scope, contracts } of this.#running.keys())
      if (scope === 'platform')
        for (const contract of contracts) group.served[contract] = this.served[contract]!;
    return group;
  }

  /** Returns as soon as the last has its handlers. `started` waits for the rest. */
  async startAll(): Promise<void> {
    const whole = wholeServices(this.#hosted);
    const early = whole.filter(({ opensPorts }) => !opensPorts);
    for (const service of early) {
      const called = service.calls.map((key) => CLIENT_SERVICES[key]);
      await this.#wait(
        early.filter(({ contracts }) => contracts.some((one) => called.includes(one))),
      );
      await this.start(service);
    }
    // No port opens before the traffic is being copied, so the first request is tracked too.
    await this.#wait(early);
    for (const service of whole) if (service.opensPorts) await this.start(service);
  }

  /** Returns as soon as it has its handlers. Its peers are this group's, unless others are given. */
  async start(definition: ServiceDefinition, peers = this.#localPeers(definition)): Promise<void> {
    const { context } = this;
    const { isSecure, isReplica, otherDatabases } = this.#options;
    const key = addressKeyOf(definition);
    const real = { ...context, clock: realClock(context.clock) };
    // A replica that runs nothing in the spaces does not follow their list.
    const others = isReplica && definition.scope ? undefined : otherDatabases;
    const gate =
      isSecure && key && !this.#gate ? await Gatekeeper.open(real, key, others) : undefined;
    this.#gate ??= gate;
    // A gate follows the naming service, so beside that one it starts later and stops sooner.
    const isNaming = definition.contracts.includes(NAMING_SERVICE);
    if (gate && !isNaming) this.add(gate).follow(peers.clients.naming);

    const code = await definition.load();
    const settings = { ...readSettings(code.settings), ...this.#options.settings };
    const service = await code.start(context, settings, this.#hostOf(definition, peers));
    if (!service) return;
    if (this.#isStopped) {
      void awaitedLater(service.started);
      await service.stop();
      throw new Error(`${definition.name} was stopped as it started`);
    }
    if (code.schemas && !service.nextDueMs) this.#maySleep = false;
    this.#running.set(definition, this.add(service));
    this.#serve(definition, service);
    if (gate && isNaming) this.add(gate);

    const finish = async (): Promise<void> => {
      if (isNaming) await service.started.then(() => gate?.follow(peers.clients.naming));
      await Promise.all([service.started, gate?.started]);
      const parts = partsOf(this.#hosted, definition);
      for (const part of parts) await this.start(part, this.#peersOfPart(part, peers));
      await this.#wait(parts);
    };
    this.#starts.set(definition, awaitedLater(finish()));
  }

  async started(): Promise<void> {
    await Promise.all(this.#starts.values());
    if (!this.context.space) for (const service of this.services) await service.onAllStarted?.();
  }

  /** Makes it count towards readiness. What was added last is stopped first. */
  add<T extends Service>(service: T): T {
    this.#toStop.unshift(service);
    void awaitedLater(service.started);
    return service;
  }

  isReady(): boolean {
    return this.#toStop.every((service) => service.isReady());
  }

  /** When time alone next gives one of its services something to do. */
  async nextDueMs(): Promise<number> {
    if (!this.#maySleep) return 0;
    const times = this.services.map(async (service) => (await service.nextDueMs?.()) ?? Infinity);
    return Math.min(...(await Promise.all(times)));
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const service of this.#toStop) await service.stop();
  }

  async #wait(services: Catalogue): Promise<void> {
    await Promise.all(services.flatMap((service) => this.#starts.get(service) ?? []));
  }

  #serve({ scope }: ServiceDefinition, { services = [], pages }: RunningService): void {
    const { catalogue } = this.#options;
    for (const { name, handlers, rules } of services) {
      const inner = withRights(
        handlers,
        (from) => catalogue.find((one) => one.name === from)?.rights,
      );
      const { log, space } = this.context;
      this.#rules.set(name, rules);
      this.served[name] = this.#gate
        ? guard(name, inner, rules, this.#gate, log, scope === 'platform' ? 'all spaces' : space)
        : inner;
    }
    for (const [path, page] of pages ?? []) this.pages.set(path, page);
  }

  async #enter(
    definition: ServiceDefinition,
    space: string,
    signal: AbortSignal,
  ): Promise<EnteredService> {
    const isHere = space === (this.context.space?.name ?? DEFAULT_SPACE);
    const entered = isHere
      ? { group: this, leave: () => {} }
      : await this.#options.enterSpace?.(space, signal);
    if (!entered) throw noSuchSpace(space);
    const service = entered.group.#running.get(definition);
    if (service?.isReady()) return { service, leave: entered.leave };
    entered.leave();
    throw new StatusError(
      'UNAVAILABLE',
      `this ${definition.name} replica is starting or stopping; try again`,
    );
  }

  #hostOf(definition: ServiceDefinition, { clients, ...peers }: Peers): Host<keyof Clients> {
    const { calls } = definition;
    const { catalogue, isReplica = false, isSecure = false, adminSecret } = this.#options;
    return {
      ...peers,
      peers: Object.fromEntries(calls.map((key) => [key, clients[key]])) as unknown as Clients,
      enterSpace: (space, signal) => this.#enter(definition, space, signal),
      httpUrl: this.#options.httpUrl ?? (() => 'http://localhost'),
      ports: this.#options.ports ?? (() => ({})),
      ownCa: this.#options.ownCa,
      inEachSpace: servicesInEachSpace(catalogue).map(({ name }) => name),
      spaceDatabases: this.#options.otherDatabases?.stores ?? new Map(),
      isReplica,
      isSecure,
      gate: this.#gate,
      adminSecret,
      siblings: this.#options.siblings,
    };
  }

  /** A part calls its own process as itself, and the naming service as the service that it is part of. */
  #peersOfPart(part: ServiceDefinition, { checkHealth, clients }: Peers): Peers {
    const local = this.#localPeers(part);
    const own = part.calls.map((key) => [key, (key === 'naming' ? clients : local.clients)[key]]);
    return { ...local, checkHealth, clients: Object.fromEntries(own) as Clients };
  }

  #localPeers({ name }: ServiceDefinition): Peers {
    const { catalogue, isSecure = false, allSpaces = this.served } = this.#options;
    const ownSpace = this.context.space?.name;
    const healthOf = (definition: ServiceDefinition): Health =>
      this.#running.get(definition)!.isReady()
        ? { service: definition.name, state: 'up', detail: '' }
        : { service: definition.name, state: 'down', detail: 'it is not ready' };
    const callable = callableServices(catalogue);
    return {
      clients: localClients(this.served, name, isSecure, ownSpace),
      peersIn: (space) => localClients(allSpaces, name, isSecure, space),
      clientsFor: (sign, space = ownSpace) => outsidersClients(allSpaces, name, { sign, space }),
      checkHealth: () =>
        Promise.resolve(callable.filter((one) => this.#running.has(one)).map(healthOf)),
    };
  }
}

/** Keeps a failure from ending the process before anyone has looked at it. */
function awaitedLater(work: Promise<void>): Promise<void> {
  work.catch(() => {});
  return work;
}
