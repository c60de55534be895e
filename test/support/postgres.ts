import {
  execFileSync,
  spawn,
  spawnSync,
  type ChildProcess,
  type SpawnOptions,
} from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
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
  // The other programs lie beside the real one.
  return dirname(realpathSync(join(folder, 'initdb')));
}

/** A throw-away PostgreSQL server on loopback. */
export class Postgres {
  readonly #programs = findPrograms();
  #folder = mkdtempSync(join(tmpdir(), 'entente-postgres-'));
  /** It refuses to run as root. */
  readonly #asUser: SpawnOptions =
    process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY, cwd: tmpdir() } : {};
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
        if (/ready to accept (read.only )?connections/.test(log)) resolve();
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

  /** Runs one of PostgreSQL's client programs against this server. */
  run(program: string, ...args: string[]): string {
    const reach = ['--host=127.0.0.1', `--port=${this.port}`, '--username=entente'];
    const options = { ...this.#asUser, encoding: 'utf8', maxBuffer: 2 ** 28 } as const;
    return execFileSync(join(this.#programs, program), [...reach, ...args], options);
  }

  /** A server made from a base backup of this one, on a port of its own. It is not started. */
  async copy(role: 'standby' | 'backup'): Promise<Postgres> {
    const copy = new Postgres(await freePort(), this.settings);
    chmodSync(copy.#folder, 0o700);
    if (copy.#asUser.uid) chownSync(copy.#folder, NOBODY, NOBODY);
    const options = ['--checkpoint=fast', '--no-sync', `--pgdata=${copy.#folder}`];
    this.run('pg_basebackup', ...options, ...(role === 'standby' ? ['--write-recovery-conf'] : []));
    return copy;
  }

  /** Crashes, and comes back at the same address with the data of a copy that is not running. */
  async replaceBy(copy: Postgres): Promise<void> {
    await this.stop('crash');
    [this.#folder, copy.#folder] = [copy.#folder, this.#folder];
    await this.start();
  }

  async remove(): Promise<void> {
    await this.stop('crash');
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
