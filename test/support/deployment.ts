import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { openConnection } from '@entente/client';
import type { Transport } from '@entente/contracts';
import { IS_CLUSTER, scratchDatabase, scratchFolder } from '@entente/store/testing';
import { Callers } from './callers.js';
import { writeClusterSecrets } from './cluster-secrets.js';
import { freePort } from './free-port.js';
import { ENTENTE, Replica, type Flags } from './replica.js';

export interface DeploymentOptions {
  settings?: Flags;
  /** By default `cluster` under `npm run test:cluster`, and otherwise `single`. */
  shape?: 'single' | 'cluster';
  /** The PostgreSQL server for a cluster. */
  serverUrl?: string;
  replicas?: number;
  /** If the transport is to have another number than the other services. */
  transportReplicas?: number;
  /** By default true under `npm run test:secure`, and otherwise false. */
  secure?: boolean;
  /** Gives a cluster directory replicas too. The single shape always has a directory. */
  directory?: boolean;
  /** Likewise for the commitment service. */
  commitment?: boolean;
  /** Likewise for the tasks service. */
  tasks?: boolean;
  /** Likewise for the secure proxy. */
  proxy?: boolean;
  /** Likewise for the console. */
  console?: boolean;
  /** Likewise for the door, which brings the tasks service and the directory with it. */
  door?: boolean;
}

export { IS_CLUSTER };
export const IS_SECURE = process.env.ENTENTE_TEST_MODE === 'secure';

/** In the secure suite, the last of these is the one that the variables lead to. */
const started: Deployment[] = [];

/** The built product in real processes, with data and ports of its own that outlast a restart. */
export class Deployment {
  private constructor(
    /** In the single shape, these lists hold the same one process. An open cluster has no naming. */
    readonly namings: Replica[],
    readonly transports: Replica[],
    readonly gateways: Replica[],
    readonly directories: Replica[],
    readonly commitments: Replica[],
    readonly tasks: Replica[],
    readonly proxies: Replica[],
    readonly consoles: Replica[],
    readonly doors: Replica[],
    /** In secure mode, the administrator's folder. A cluster's `secrets` folder is beside it. */
    readonly credentials: string | undefined,
    private readonly removeData: () => Promise<unknown>,
  ) {}

  static async create({
    settings,
    shape,
    serverUrl,
    replicas = 2,
    transportReplicas = replicas,
    secure = IS_SECURE,
    door = false,
    directory = door,
    commitment = false,
    tasks = door,
    proxy = false,
    console = false,
  }: DeploymentOptions = {}): Promise<Deployment> {
    const scratch = await scratchFolder();
    const inScratch = (...path: string[]): string => join(scratch.location.folder, ...path);
    const credentials = secure ? inScratch('admin') : undefined;
    if ((shape ?? (IS_CLUSTER ? 'cluster' : 'single')) === 'single') {
      const up = await replica(['up'], ['grpcPort', 'kqmlPort', 'casaPort'], {
        data: inScratch(),
        secure,
        ...settings,
      });
      return new Deployment(
        [up],
        [up],
        [up],
        [up],
        [up],
        [up],
        [up],
        [up],
        [up],
        credentials,
        scratch.remove,
      );
    }
    const database = await scratchDatabase(serverUrl);
    const shared = {
      databaseUrl: database.location.url,
      ...(secure && (await writeClusterSecrets(inScratch()))),
    };
    const serve = async (service: string, ports: string[], own: Flags): Promise<Replica[]> => {
      const all: Replica[] = [];
      const flags = { ...shared, ...own, ...settings };
      while (all.length < (service === 'transport' ? transportReplicas : replicas))
        all.push(await replica(['serve', service], ['grpcPort', ...ports], flags));
      return all;
    };
    const namings = secure ? await serve('naming', [], { secrets: inScratch('secrets') }) : [];
    const loginOf = (service: string): Flags =>
      secure ? { naming: addressOf(namings), secretFile: inScratch('secrets', service) } : {};
    const transports = await serve('transport', [], loginOf('transport'));
    /** The transports tell everyone else where it is, under the setting `flag`. */
    const serveIf = async (
      isWanted: boolean,
      service: string,
      flag = '',
      ports: string[] = [],
    ): Promise<Replica[]> => {
      if (!isWanted) return [];
      const all = await serve(service, ports, {
        transport: addressOf(transports),
        ...loginOf(service),
      });
      if (flag) for (const one of transports) one.settings[flag] = addressOf(all);
      return all;
    };
    const gateways = await serveIf(true, 'gateway', 'gateway', ['kqmlPort', 'casaPort']);
    const directories = await serveIf(directory, 'directory', 'directory');
    const commitments = await serveIf(commitment, 'commitment', 'commitment');
    const taskServices = await serveIf(tasks, 'tasks', 'tasks');
    const proxies = await serveIf(proxy, 'secure-proxy', 'proxy');
    const consoles = await serveIf(console, 'console');
    const doors = await serveIf(door, 'door', 'door');
    return new Deployment(
      namings,
      transports,
      gateways,
      directories,
      commitments,
      taskServices,
      proxies,
      consoles,
      doors,
      credentials,
      () => Promise.all([database.remove(), scratch.remove()]),
    );
  }

  get replicas(): Replica[] {
    return [...new Set(this.#groups.flat())];
  }

  /** For `connect` and `--server`. */
  get server(): string {
    return addressOf(this.transports);
  }

  /** For `connect`: the address and, in secure mode, the administrator's credentials. */
  get access(): { server: string; credentials: string; naming: string } {
    const { server, credentials = '' } = this;
    const hasOwnNaming = credentials && this.namings[0] !== this.transports[0];
    return { server, credentials, naming: hasOwnNaming ? addressOf(this.namings) : '' };
  }

  /** The same, for a program. */
  get env(): Record<string, string> {
    const { server, credentials, naming } = this.access;
    return { ENTENTE_SERVER: server, ENTENTE_CREDENTIALS: credentials, ENTENTE_NAMING: naming };
  }

  /** In secure mode, the authority behind its certificates. */
  get ca(): Buffer | undefined {
    return this.credentials ? readFileSync(join(this.credentials, 'ca.pem')) : undefined;
  }

  /** In secure mode, the transport's client acts as whichever agent a request names. */
  async connect(server = this.server): Promise<{ transport: Transport; close: () => void }> {
    if (!this.credentials) return openConnection(server);
    const callers = await Callers.open({ ...this.access, server });
    return { transport: callers.transport(), close: () => callers.close() };
  }

  /** Fetches a page from a replica's HTTP port. */
  get({ settings }: Replica, path: string, token = ''): Promise<{ status: number; text: string }> {
    const { ca } = this;
    const headers = token ? { authorization: `Bearer ${token}` } : {};
    const target = {
      host: '127.0.0.1',
      port: Number(settings.httpPort),
      path,
      headers,
      agent: false,
      ca,
    };
    return new Promise((resolve, reject) => {
      (ca ? https : http)
        .get(target, (response) => {
          text(response).then((text) => resolve({ status: response.statusCode!, text }), reject);
        })
        .on('error', reject);
    });
  }

  /** What the operator's scraper gets from all replicas. */
  async metrics(): Promise<string> {
    const pages = this.replicas.map((one) => this.get(one, '/metrics', this.metricsToken));
    return (await Promise.all(pages)).map(({ text }) => text).join('');
  }

  get metricsToken(): string {
    const { credentials } = this;
    return credentials ? readFileSync(join(credentials, 'metrics-token'), 'utf8').trim() : '';
  }

  /** The port of the nth gateway replica, wrapping round, so that any n suits either shape. */
  kqmlPort(nth = 0): number {
    return this.#gatewayPort('kqmlPort', nth);
  }

  casaPort(nth = 0): number {
    return this.#gatewayPort('casaPort', nth);
  }

  stderr(): string {
    return this.replicas.map(({ stderr }) => stderr).join('');
  }

  logs(): Record<string, unknown>[] {
    const lines = this.replicas.flatMap(({ stderr }) => stderr.match(/^\{.*\}$/gm) ?? []);
    return lines.map((line) => JSON.parse(line) as Record<string, unknown>);
  }

  /** Starts what is not running. `settings` apply to this run only. */
  async start(settings: Flags = {}): Promise<void> {
    if (!started.includes(this)) started.push(this);
    setVariables();
    await Promise.all(
      this.replicas.filter(({ isRunning }) => !isRunning).map((one) => one.start(settings)),
    );
  }

  /** `kill -9` of every process. */
  async crash(): Promise<void> {
    await Promise.all(this.replicas.map((one) => one.end('SIGKILL')));
  }

  async stop(): Promise<void> {
    for (const group of this.#groups) await Promise.all(group.map((one) => one.end('SIGTERM')));
  }

  async remove(): Promise<void> {
    if (started.includes(this)) started.splice(started.indexOf(this), 1);
    setVariables();
    await this.crash();
    await this.removeData();
  }

  /** Each ahead of those that it calls. */
  get #groups(): Replica[][] {
    const { consoles, gateways, proxies, directories, commitments, transports, namings } = this;
    const { doors, tasks } = this;
    return [
      consoles,
      doors,
      gateways,
      proxies,
      tasks,
      directories,
      commitments,
      transports,
      namings,
    ];
  }

  #gatewayPort(name: string, nth: number): number {
    return Number(this.gateways[nth % this.gateways.length]!.settings[name]);
  }
}

async function replica(command: string[], ports: string[], settings: Flags): Promise<Replica> {
  const chosen: Flags = {};
  for (const name of ['httpPort', ...ports]) chosen[name] = await freePort();
  return new Replica([process.execPath, ENTENTE, ...command], { ...chosen, ...settings });
}

function addressOf(replicas: Replica[]): string {
  return replicas.map(({ settings }) => `127.0.0.1:${settings.grpcPort}`).join(',');
}

/** So the SDK and the command line go secure as a user's do, with no change to the code. */
function setVariables(): void {
  if (!IS_SECURE) return;
  const { credentials = '', naming = '' } = started.at(-1)?.access ?? {};
  process.env.ENTENTE_CREDENTIALS = credentials;
  process.env.ENTENTE_NAMING = naming;
}
