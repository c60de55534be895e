import { spawn, type ChildProcess, type StdioOptions } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setImmediate } from 'node:timers/promises';
import { SECURITY_VARIABLES } from '@entente/client';
import { Agent } from './agent.js';
import { arrayOf, checkBoolean, checkOptions, checkRange, checkText } from './checks.js';
import { connect } from './connect.js';
import { CONNECT_OPTIONS, type ConnectOptions } from './options.js';

export interface TestPlatformOptions {
  /** Further arguments for `entente up`, such as `['--kqml-hold', '0']`. */
  args?: string[] | undefined;
  /** Runs it in secure mode. Its `connect` then logs in as the administrator, unless told how. */
  secure?: boolean | undefined;
}

/**
 * A real `entente up`, in a process of its own, with free ports and an empty data folder.
 *
 * There is one process, on SQLite.
 */
export interface TestPlatform {
  /** For `connect`, `--server` and ENTENTE_SERVER. */
  readonly server: string;
  /** In secure mode, the administrator's folder: for `--credentials` and ENTENTE_CREDENTIALS. */
  readonly credentials: string | undefined;
  readonly kqmlPort: number;
  readonly casaPort: number;
  readonly httpPort: number;
  /** Connects an agent that `stop` will close. */
  connect(options?: ConnectOptions): Promise<Agent>;
  /**
   * Moves the platform's clock ahead, and resolves once what fell due has fired. Delays, schedules,
   * deadlines and times to live move with it. Leases, holds, credentials and this process's clock do not.
   */
  advance(ms: number): Promise<void>;
  /** The time by the platform's clock. */
  now(): Date;
  /** Kills the platform as a crash would, and starts it again with the same ports and data. */
  restart(): Promise<void>;
  /** Closes the agents, ends the platform and removes its data. */
  stop(): Promise<void>;
}

type Ports = Record<(typeof PORTS)[number], number>;

const PORTS = ['grpcPort', 'kqmlPort', 'casaPort', 'httpPort'] as const;
const MAX_LOG_KEPT = 4000;
const START_TIMEOUT_MS = 60_000;
const MAX_ADVANCE_MS = 100 * 366 * 86_400_000;

/**
 * Runs in the platform's process. Its standard input closes however the test's process ends, even by
 * SIGKILL, and the platform then removes its data and goes too.
 */
const WATCH_PARENT = `
  import { rmSync } from 'node:fs';
  import { isMainThread } from 'node:worker_threads';
  if (isMainThread) process.stdin.unref().resume().once('close', () => {
    try { rmSync(process.env.ENTENTE_DATA, { recursive: true, force: true }); }
    finally { process.kill(process.pid, 'SIGKILL'); }
  });`;

/** Runs there too, and is the only way to a `TestClock` (libs/runtime). */
const takeClock = (skippedMs: number): string => `
  globalThis[Symbol.for('entente.testClock')] = (clock) => {
    clock.skippedMs = ${skippedMs};
    process.on('message', (ms) =>
      clock.advance(ms).then(() => process.send(''), (error) => process.send(String(error))));
  };`;

export async function startPlatform(options: TestPlatformOptions = {}): Promise<TestPlatform> {
  checkOptions('startPlatform', options, { args: arrayOf(checkText), secure: checkBoolean });
  const { args: given = [], secure = false } = options;
  const args = secure ? ['--secure', ...given] : given;
  const data = await mkdtemp(join(tmpdir(), 'entente-test-'));
  const removeData = (): Promise<void> => rm(data, { recursive: true, force: true });
  const agents = new Set<Agent>();
  const first = await up(data, args, {}, 0).catch(async (error: unknown) => {
    await removeData();
    throw error;
  });
  const { ports } = first;
  const { grpcPort, ...otherPorts } = ports;
  const server = `127.0.0.1:${grpcPort}`;
  const credentials = secure ? join(data, 'admin') : undefined;
  let { child } = first;
  let skippedMs = 0;
  let last: Promise<unknown> = Promise.resolve();
  const inTurn = (work: () => Promise<void>): Promise<void> => (last = last.then(work, work));
  return {
    server,
    credentials,
    ...otherPorts,
    async connect(options = {}) {
      checkOptions('connect', options, CONNECT_OPTIONS);
      const agent = await connect({ ...options, ...securityFor(options, credentials), server });
      agents.add(agent);
      void agent.closed.then(() => agents.delete(agent));
      return agent;
    },
    async advance(ms) {
      const byMs = checkRange('ms', ms, 0, MAX_ADVANCE_MS);
      await inTurn(async () => {
        // What handlers have just sent or sent back belongs to the time before.
        await setImmediate();
        if (isRunning(child)) await Promise.all([...agents].map((agent) => Agent.flush(agent)));
        skippedMs += byMs;
        await advance(child, byMs);
      });
    },
    now: () => new Date(Date.now() + skippedMs),
    restart: () =>
      inTurn(async () => {
        await kill(child);
        ({ child } = await up(data, args, ports, skippedMs));
      }),
    async stop() {
      await Promise.all([...agents].map((agent) => agent.close({ graceMs: 1000 })));
      await kill(child);
      await removeData();
    },
  };
}

/** Sets the developer's own variables aside. */
function securityFor(options: ConnectOptions, admin: string | undefined): ConnectOptions {
  const keys = Object.keys(SECURITY_VARIABLES) as (keyof typeof SECURITY_VARIABLES)[];
  const security = Object.fromEntries(keys.map((key) => [key, options[key] ?? '']));
  if (!admin) return security;
  const logsIn =
    options.joinToken ?? options.tokenFile ?? options.kerberosService ?? options.apiKey;
  return {
    ...security,
    credentials: options.credentials ?? (logsIn ? '' : admin),
    caFile: options.caFile ?? join(admin, 'ca.pem'),
  };
}

async function up(
  data: string,
  args: string[],
  ports: Partial<Ports>,
  skippedMs: number,
): Promise<{ child: ChildProcess; ports: Ports }> {
  // The developer's own settings could point the test at real data.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('ENTENTE_')),
  );
  env.ENTENTE_DATA = data;
  for (const name of PORTS)
    env[`ENTENTE_${name.replace('Port', '_PORT').toUpperCase()}`] = String(ports[name] ?? 0);
  const preload = encodeURIComponent(WATCH_PARENT + takeClock(skippedMs));
  const command = [`--import=data:text/javascript,${preload}`, findCommand(), 'up', '--json'];
  const stdio: StdioOptions = ['pipe', 'pipe', 'pipe', 'ipc'];
  const child = spawn(process.execPath, [...command, ...args], { env, stdio });
  let log = '';
  child.stderr!.setEncoding('utf8').on('data', (text) => (log = (log + text).slice(-MAX_LOG_KEPT)));
  const timer = setTimeout(() => child.kill('SIGKILL'), START_TIMEOUT_MS);
  const line = await new Promise<string>((resolve, reject) => {
    createInterface(child.stdout!).once('line', resolve);
    child.once('error', reject);
    child.once('close', () => reject(new Error(`the test platform did not start: ${log.trim()}`)));
  }).finally(() => clearTimeout(timer));
  // A test that forgets `stop` still ends, and the platform with it.
  for (const handle of [child, child.channel, ...child.stdio])
    (handle as { unref(): void } | null)?.unref();
  return { child, ports: JSON.parse(line) as Ports };
}

async function advance(child: ChildProcess, byMs: number): Promise<void> {
  const done = new AbortController();
  const stopped = 'it has stopped';
  let failure: unknown = stopped;
  if (isRunning(child)) {
    child.ref();
    child.send(byMs);
    [failure] = await Promise.race([
      once(child, 'message', done) as Promise<unknown[]>,
      once(child, 'exit', done).then(() => [stopped]),
    ]).finally(() => done.abort());
    if (!child.killed) child.unref();
  }
  if (failure) throw new Error(`the test platform could not advance: ${failure as string}`);
}

function isRunning(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null;
}

async function kill(child: ChildProcess): Promise<void> {
  if (!isRunning(child)) return;
  child.ref();
  child.kill('SIGKILL');
  await once(child, 'exit');
}

/** This may be `@entente/sdk/testing`, whose package has no platform. */
function findCommand(): string {
  try {
    const manifest = createRequire(import.meta.url).resolve('entente/package.json');
    return join(dirname(manifest), 'dist', 'entente.js');
  } catch (cause) {
    throw new Error(
      'a test platform needs the "entente" package: install it for development, and do not bundle the test kit into a test',
      { cause },
    );
  }
}
