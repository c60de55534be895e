import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { createAuthority, isGoodFor, issueCertificate } from '../tls/authority.js';
import type { Certificate } from '../tls/certificate-files.js';

/** A server's certificate is then a week old. */
const RENEW_WITH_LEFT_MS = 83 * 86_400_000;

/** The files that let `entente up --secure` run with nothing set up. Only their owner can read them. */
export class OwnAuthority {
  /** What `ENTENTE_CREDENTIALS` names, for an administrator. */
  readonly adminFolder: string;
  readonly #tls: string;

  constructor(data: string) {
    this.adminFolder = resolve(data, 'admin');
    this.#tls = resolve(data, 'tls');
  }

  get caFile(): string {
    return this.#paths('ca').cert;
  }

  /** Read at each login, so that replacing the file replaces the secret. */
  adminSecret(): string {
    return readFileSync(this.secretFile('secret'), 'utf8').trim();
  }

  /** The path of a file of random text, which is made if it is missing. */
  secretFile(name: string): string {
    const path = join(this.adminFolder, name);
    if (!existsSync(path)) writePrivately(path, `${randomBytes(32).toString('base64url')}\n`);
    return path;
  }

  /** Tells the administrator's commands which authority to trust: this file's, or with none, Node's own. */
  trust(caFile: string): void {
    const path = join(this.adminFolder, 'ca.pem');
    if (caFile) writePrivately(path, readFileSync(caFile, 'utf8'));
    else rmSync(path, { force: true });
  }

  /** Issues a server certificate, from an authority that is made the first time. Returns its paths. */
  async issue(host: string, otherNames: readonly string[]): Promise<Certificate> {
    const ca = this.#paths('ca');
    const kept = existsSync(ca.cert) ? this.#read('ca') : undefined;
    if (!kept || !isGoodFor(kept.cert, RENEW_WITH_LEFT_MS))
      this.#write('ca', await createAuthority(Date.now(), kept?.key));
    const authority = this.#read('ca');
    const isEverywhere = host === '0.0.0.0' || host === '::';
    const addresses = isEverywhere
      ? Object.values(networkInterfaces()).flatMap((found = []) =>
          found.map(({ address }) => address),
        )
      : [host];
    this.#write(
      'server',
      await issueCertificate(authority, [
        ...new Set(['localhost', '127.0.0.1', '::1', hostname(), ...addresses, ...otherNames]),
      ]),
    );
    this.trust(ca.cert);
    return this.#paths('server');
  }

  /** Gives another data folder or a backup this authority, so that clients go on trusting it. */
  copyTo(data: string): void {
    const other = new OwnAuthority(data);
    if (existsSync(this.caFile) && !existsSync(other.caFile)) other.#write('ca', this.#read('ca'));
  }

  /** Whether clients that trust the one trust the other. */
  isSameAs(other: OwnAuthority): boolean {
    return this.#read('ca').key === other.#read('ca').key;
  }

  /** It goes by the date rather than by a timer, since the clock may be put right at any time. */
  get isDue(): boolean {
    return !isGoodFor(this.#read('server').cert, RENEW_WITH_LEFT_MS);
  }

  #read(name: string): Certificate {
    const { cert, key } = this.#paths(name);
    return { cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8') };
  }

  #paths(name: string): Certificate {
    return { cert: join(this.#tls, `${name}.pem`), key: join(this.#tls, `${name}.key`) };
  }

  /** The key goes first, so that a certificate on disk always has one. */
  #write(name: string, { cert, key }: Certificate): void {
    writePrivately(this.#paths(name).key, key);
    writePrivately(this.#paths(name).cert, cert);
  }
}

function writePrivately(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  rmSync(`${path}.new`, { force: true });
  writeFileSync(`${path}.new`, text, { mode: 0o600, flush: true });
  renameSync(`${path}.new`, path);
}
