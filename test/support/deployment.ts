import { IS_CLUSTER, scratchDatabase, scratchFolder } from '@entente/store/testing';
import { freePort } from './free-port.js';
import { ENTENTE, Replica, type Flags } from './replica.js';

export interface DeploymentOptions {
  settings?: Flags;
  /** By default `cluster` under `npm run test:cluster`, and otherwise `single`. */
  shape?: 'single' | 'cluster';
  /** The PostgreSQL server for a cluster. */
  serverUrl?: string;
  replicas?: number;
}

export { IS_CLUSTER };

/** The built product in real processes, with data and ports of its own that outlast a restart. */
export class Deployment {
  private constructor(
    /** In the single shape, these two lists hold the same one process. */
    readonly transports: Replica[],
    readonly gateways: Replica[],
    private readonly removeData: () => Promise<void>,
  ) {}

  static async create({
    settings,
    shape,
    serverUrl,
    replicas = 2,
  }: DeploymentOptions = {}): Promise<Deployment> {
    if ((shape ?? (IS_CLUSTER ? 'cluster' : 'single')) === 'single') {
      const { location, remove } = await scratchFolder();
      const up = await replica(['up'], ['grpcPort', 'kqmlPort', 'casaPort'], {
        data: location.folder,
        ...settings,
      });
      return new Deployment([up], [up], remove);
    }
    const database = await scratchDatabase(serverUrl);
    const deployment = new Deployment([], [], database.remove);
    const shared = { databaseUrl: database.location.url, ...settings };
    while (deployment.transports.length < replicas)
      deployment.transports.push(await replica(['serve', 'transport'], ['grpcPort'], shared));
    const towardsTransport = { transport: deployment.server, ...shared };
    while (deployment.gateways.length < replicas)
      deployment.gateways.push(
        await replica(['serve', 'gateway'], ['grpcPort', 'kqmlPort', 'casaPort'], towardsTransport),
      );
    return deployment;
  }

  get replicas(): Replica[] {
    return [...new Set([...this.gateways, ...this.transports])];
  }

  /** For `connect` and `--server`. */
  get server(): string {
    return this.transports.map(({ settings }) => `127.0.0.1:${settings.grpcPort}`).join(',');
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
    await Promise.all(
      this.replicas.filter(({ isRunning }) => !isRunning).map((one) => one.start(settings)),
    );
  }

  /** `kill -9` of every process. */
  async crash(): Promise<void> {
    await Promise.all(this.replicas.map((one) => one.end('SIGKILL')));
  }

  async stop(): Promise<void> {
    for (const group of [this.gateways, this.transports])
      await Promise.all(group.map((one) => one.end('SIGTERM')));
  }

  async remove(): Promise<void> {
    await this.crash();
    await this.removeData();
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
