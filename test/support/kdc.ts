import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort } from './free-port.js';

export const REALM = 'ENTENTE.TEST';
const READY_TIMEOUT_MS = 20_000;

/** A throw-away MIT Kerberos KDC on loopback. It touches none of the machine's Kerberos files. */
export class Kdc {
  readonly #folder = mkdtempSync(join(tmpdir(), 'entente-kdc-'));
  /** What a program needs in order to use this realm. */
  readonly env = { KRB5_CONFIG: join(this.#folder, 'krb5.conf'), KRB5RCACHEDIR: this.#folder };
  readonly #ownEnv = {
    ...this.env,
    KRB5_KDC_PROFILE: this.env.KRB5_CONFIG,
    PATH: `${process.env.PATH}${delimiter}/usr/sbin`,
  };
  #server: ChildProcess | undefined;
  #files = 0;

  static async start(): Promise<Kdc> {
    const kdc = new Kdc();
    try {
      await kdc.#start();
      return kdc;
    } catch (error) {
      await kdc.remove();
      throw error;
    }
  }

  /** Creates the principals, and returns the path of a keytab that holds their keys. */
  keytab(...principals: string[]): string {
    const path = join(this.#folder, `${++this.#files}.keytab`);
    for (const principal of principals) {
      this.#run('kadmin.local', '-p', 'root', 'addprinc', '-randkey', principal);
      this.#run('kadmin.local', '-p', 'root', 'ktadd', '-k', path, principal);
    }
    return path;
  }

  /** Creates a user and runs `kinit`. Returns the value for KRB5CCNAME. */
  ticketCache(user: string): string {
    const cache = `FILE:${join(this.#folder, `${++this.#files}.cache`)}`;
    this.#run('kinit', '-k', '-t', this.keytab(user), '-c', cache, user);
    return cache;
  }

  async remove(): Promise<void> {
    if (this.#server?.kill('SIGKILL')) await once(this.#server, 'exit');
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #start(): Promise<void> {
    writeFileSync(
      this.env.KRB5_CONFIG,
      configuration(this.#folder, `127.0.0.1:${await freePort()}`),
    );
    this.#run('kdb5_util', 'create', '-s', '-P', 'throw-away');
    const server = (this.#server = spawn('krb5kdc', ['-n'], {
      env: this.#ownEnv,
      stdio: ['ignore', 'ignore', 'pipe'],
    }));
    let log = '';
    await new Promise<void>((resolve, reject) => {
      const fail = (): void => reject(new Error(`the KDC did not start: ${log}`));
      server.stderr.on('data', (text: Buffer) => {
        log = (log + text.toString()).slice(-4000);
        if (log.includes('commencing operation')) resolve();
      });
      server.once('exit', fail).once('error', reject);
      setTimeout(fail, READY_TIMEOUT_MS).unref();
    });
  }

  #run(program: string, ...args: string[]): void {
    try {
      execFileSync(program, args, { env: this.#ownEnv, stdio: 'pipe' });
    } catch (cause) {
      if ((cause as NodeJS.ErrnoException).code !== 'ENOENT') throw cause;
      throw new Error(
        `${program} is not on the PATH; install Debian's krb5-kdc, krb5-admin-server and krb5-user`,
        { cause },
      );
    }
  }
}

function configuration(folder: string, address: string): string {
  return `
[libdefaults]
  default_realm = ${REALM}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_canonicalize_hostname = false
  rdns = false
  udp_preference_limit = 1
[realms]
  ${REALM} = {
    kdc = ${address}
    kdc_listen = ${address}
    kdc_tcp_listen = ${address}
    database_name = ${folder}/principals
    key_stash_file = ${folder}/stash
  }
[domain_realm]
  .entente.test = ${REALM}
[logging]
  default = STDERR
`;
}
