import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import {
  hasCode,
  hashOf,
  StatusError,
  toStatusError,
  type CreateNameRequest,
  type Name,
} from '@entente/contracts';
import { createKeyProof, generateKey, readCredential } from '@entente/identity';
import { DEFAULT_SERVER, openConnection } from '../grpc-client.js';
import type { Clients, Connection, Signing } from '../grpc-client.js';
import { givenAddresses } from '../locator.js';
import { firstCall } from '../names.js';
import type { SecurityOptions } from '../security-options.js';
import { isUsable, proofHeaders } from './signer.js';
import { KeyStore, LOGIN, type Entry } from './key-store.js';
import { hasEvidence, logIn, readSecret, type Evidence } from './log-in.js';

export interface KeyringOptions extends SecurityOptions, Evidence {
  server?: string | undefined;
  directory?: string | undefined;
  /** By default, the login's. */
  space?: string | undefined;
}

interface Addresses {
  server: string;
  naming?: string | undefined;
  serverName?: string | undefined;
}

const CA_FILE = 'ca.pem';
const ADDRESSES_FILE = 'platform.json';
const SECRET_FILE = 'secret';

/** Gets credentials for a client: from its folder if it can, and else from the naming service. */
export class Keyring {
  readonly #server: Connection;
  readonly #naming: Connection;

  static async open(options: KeyringOptions): Promise<Keyring> {
    const { credentials, caFile, joinToken, tokenFile, kerberosService } = options;
    const scope = [options.server, options.naming, joinToken, tokenFile, kerberosService];
    const store = new KeyStore(credentials, hashOf(JSON.stringify(scope)), options.space);
    const saved = await store.readJson(ADDRESSES_FILE, (stored: Addresses) => ({ ...stored }));
    const server = options.server || saved?.server || DEFAULT_SERVER;
    const addresses = {
      server,
      // The saved one belongs with the saved server.
      naming: options.naming || (server === saved?.server ? saved.naming : undefined),
      serverName: options.serverName || saved?.serverName,
    };
    const caPath = caFile ?? join(store.folder ?? '', CA_FILE);
    const ca = caFile ? await readSecret('the CA file', caFile) : await store.read(CA_FILE);
    if (ca !== undefined) checkCertificate(ca, caPath);
    const adminSecret = options.adminSecret ?? (await store.read(SECRET_FILE));
    const evidence = { joinToken, tokenFile, kerberosService, adminSecret };
    return new Keyring(store, addresses, ca, caPath, evidence, options.directory);
  }

  private constructor(
    readonly store: KeyStore,
    readonly addresses: Addresses,
    readonly ca: string | undefined,
    readonly caPath: string,
    private readonly evidence: Evidence,
    directory: string | undefined,
  ) {
    const { server, naming, serverName } = addresses;
    const tls = { ca: ca === undefined ? undefined : Buffer.from(ca), serverName };
    this.#server = openConnection(server, { tls, addresses: givenAddresses(directory) });
    this.#naming = naming && naming !== server ? openConnection(naming, { tls }) : this.#server;
  }

  clients({ sign, onRefusal }: Signing): Clients {
    const inSpace = { sign, onRefusal, space: this.store.space };
    return { ...this.#server.signedBy(inSpace), naming: this.#naming.signedBy(inSpace).naming };
  }

  async canLogIn(): Promise<boolean> {
    return hasEvidence(this.evidence) || (await this.store.get(LOGIN)) !== undefined;
  }

  /**
   * The entry of a name or of the login. A stored one that is still good costs no call.
   *
   * @param mustRenew Has the naming service confirm a stored one.
   */
  async entry(name: string, mustRenew = false): Promise<Entry> {
    const stored = await this.store.get(name);
    if (stored && !mustRenew && isUsable(readCredential(stored.credential))) return stored;
    try {
      if (stored) return { ...stored, credential: await this.renew(stored) };
    } catch (error) {
      const hasOtherWay = name === LOGIN ? hasEvidence(this.evidence) : await this.canLogIn();
      if (!hasCode(error, 'UNAUTHENTICATED') || !hasOtherWay) throw error;
    }
    if (name === LOGIN ? !hasEvidence(this.evidence) : !(await this.canLogIn()))
      throw this.#noLogin(name);
    return this.store.exclusively(name, async () => {
      const newer = await this.store.get(name);
      if (newer && newer.key.id !== stored?.key.id) return newer;
      const entry = await (name === LOGIN ? this.logIn() : this.#takeName(name));
      await this.store.put(name, entry);
      // A folder that cannot be written still serves this process.
      if (this.store.folder && !(await this.store.read(ADDRESSES_FILE)))
        await this.describePlatform(this.store).catch(() => {});
      return entry;
    });
  }

  async renew({ key, credential: old }: Entry): Promise<string> {
    const { id, name } = readCredential(old);
    const keyProof = await createKeyProof(key, 'renew', id, Date.now());
    const { credential } = await firstCall(this.#namingAddress, (call) =>
      this.#naming.naming.renewCredential({ keyProof }, call),
    ).catch((error: unknown) => {
      const { code, message } = toStatusError(error);
      const what = name ? `the credential of ${name}` : 'the login';
      throw new StatusError(code, `cannot renew ${what}: ${message}`, { cause: error });
    });
    await this.store
      .get(name)
      // A new login or key may have taken its place meanwhile.
      .then((stored) =>
        stored?.key.id === key.id ? this.store.put(name, { key, credential }) : undefined,
      )
      // A full disk must not stop a running agent. The next run renews with the same key.
      .catch(() => {});
    return credential;
  }

  logIn(): Promise<Entry> {
    return logIn(this.#naming.naming, this.#namingAddress, this.evidence);
  }

  /** Creates a name with a new key, or binds that to the name if its principal has it already. */
  async createName(
    caller: Entry,
    request: Partial<CreateNameRequest>,
  ): Promise<Entry & { name: Name }> {
    const key = generateKey();
    const keyProof = await createKeyProof(key, 'name', request.name ?? '', Date.now());
    const { naming } = this.clients({
      sign: (method) => proofHeaders(caller.key, caller.credential, method),
    });
    const { name, credential } = await firstCall(this.#namingAddress, (call) =>
      naming.createName({ ...request, keyProof }, call),
    );
    return { key, credential, name: name! };
  }

  /** Makes a further login with a new key, which can be released while the caller's lives on. */
  async createLogin(caller: Entry): Promise<Entry> {
    const key = generateKey();
    const keyProof = await createKeyProof(key, 'login', '', Date.now());
    const { naming } = this.clients({
      sign: (method) => proofHeaders(caller.key, caller.credential, method),
    });
    const { credential } = await firstCall(this.#namingAddress, (call) =>
      naming.createLogin({ keyProof }, call),
    );
    return { key, credential };
  }

  /** Writes what it takes to reach this platform, so that the folder is all that a client needs. */
  async describePlatform(store: KeyStore): Promise<void> {
    if (this.ca !== undefined) await store.write(CA_FILE, `${this.ca.trim()}\n`);
    await store.write(ADDRESSES_FILE, `${JSON.stringify(this.addresses)}\n`);
  }

  close(): void {
    this.#server.close();
    if (this.#naming !== this.#server) this.#naming.close();
  }

  get #namingAddress(): string {
    return this.addresses.naming ?? this.addresses.server;
  }

  async #takeName(name: string): Promise<Entry> {
    const login = await this.entry(LOGIN);
    return this.createName(login, { name }).catch(async (error: unknown) => {
      if (!hasCode(error, 'UNAUTHENTICATED')) throw error;
      return this.createName(await this.entry(LOGIN, true), { name });
    });
  }

  #noLogin(name: string): StatusError {
    const { folder } = this.store;
    const lack = folder
      ? `${folder} holds no login${name && `, and no key for the name ${name}`}`
      : 'there is nothing to log in with';
    const reason = `${lack}; run "entente login", or set ENTENTE_JOIN_TOKEN, ENTENTE_TOKEN_FILE or ENTENTE_KERBEROS_SERVICE`;
    return new StatusError('UNAUTHENTICATED', reason);
  }
}

/** Node would take any text, and then trust nothing. */
function checkCertificate(pem: string, source: string): void {
  try {
    new X509Certificate(pem);
  } catch (cause) {
    throw new StatusError('FAILED_PRECONDITION', `${source} holds no PEM certificate`, { cause });
  }
}
