import { spawn, spawnSync, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort } from './free-port.js';

const DEBIAN_VERSIONS = '/usr/lib/postgresql';
export const NOBODY = 65_534;

export function findPrograms(): string {
  const debian = existsSync(DEBIAN_VERSIONS)
    ? readdirSync(DEBIAN_VERSIONS).map((version) => join(DEBIAN_VERSIONS, version, 'bin'))
    : [];
  const folder = [...(process.env.PATH ?? '').split(delimiter), ...debian.reverse()].find((one) =>
    existsSync(join(one, 'initdb')),
  );
  if (!folder)
    throw new Error(
      "PostgreSQL's initdb is not on the PATH; install Debian's or conda-forge's postgresql package",
    );
  return folder;
}

/** A throw-away PostgreSQL server on loopback. */
export class Postgres {
  readonly #programs = findPrograms();
  readonly #folder = mkdtempSync(join(tmpdir(), 'entente-postgres-'));
  /** It refuses to run as root. */
  readonly #asUser: SpawnOptions =
    process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY, cwd: this.#folder } : {};
  #server: ChildProcess | undefined;

  private constructor(
    readonly port: number,
    private readonly settings: string[],
  ) {}

  /** @param settings Such as `fsync=off`. */
  static async create(settings: string[] = []): Promise<Postgres> {
    const postgres = new Postgres(await freePort(), settings);
    if (postgres.#asUser.uid) chownSync(postgres.#folder, NOBODY, NOBODY);
    const options = [
      '--auth=trust',
      '--username=entente',
      '--encoding=UTF8',
      '--no-locale',
      '--no-sync',
      postgres.#folder,
    ];
    const { status, stderr, error } = spawnSync(
      join(postgres.#programs, 'initdb'),
      options,
      postgres.#asUser,
    );
    if (status !== 0) throw new Error(`initdb failed: ${String(error ?? stderr)}`);
    await postgres.start();
    return postgres;
  }

  get url(): string {
    return `postgres://entente@127.0.0.1:${this.port}/postgres`;
  }

  async start(): Promise<void> {
    const options = [
      '-D',
      this.#folder,
      '-p',
      String(this.port),
      '-h',
      '127.0.0.1',
      '-k',
      '',
      ...['max_connections=200', ...this.settings].flatMap((setting) => ['-c', setting]),
    ];
    const server = (this.#server = spawn(join(this.#programs, 'postgres'), options, {
      ...this.#asUser,
      stdio: ['ignore', 'ignore', 'pipe'],
    }));
    let log = '';
    await new Promise<void>((resolve, reject) => {
      server.stderr.on('data', (text: Buffer) => {
        log = (log + text.toString()).slice(-4000);
        if (log.includes('ready to accept connections')) resolve();
      });
      server.once('exit', () => reject(new Error(`PostgreSQL did not start: ${log}`)));
    });
  }

  /** After a `crash` it has to recover from its log. */
  async stop(manner: 'orderly' | 'crash'): Promise<void> {
    const server = this.#server;
    this.#server = undefined;
    if (server?.kill(manner === 'crash' ? 'SIGQUIT' : 'SIGINT')) await once(server, 'exit');
  }

  async remove(): Promise<void> {
    await this.stop('crash');
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
