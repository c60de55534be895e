import {
  CREDENTIAL_HEADERS,
  hasCode,
  nameKey,
  NAMING_SERVICE,
  StatusError,
  type CallOptions,
  type Clients,
  type Holder,
  type Naming,
  type Permission,
  type Transport,
  type VerifyRequest,
  type VerifyResponse,
} from '@entente/contracts';
import {
  CHECK_THE_CLOCKS,
  readChain,
  readCredential,
  signRequest,
  type Link,
} from '@entente/identity';
import { LOGIN, type Entry } from './key-store.js';
import { Keyring, type KeyringOptions } from './keyring.js';
import { Signer } from './signer.js';

/** What the SDK needs of a caller in secure mode, whether that has a credential or an API key. */
export interface SecureCaller extends Pick<
  Identity,
  | 'name'
  | 'clients'
  | 'naming'
  | 'keyring'
  | 'actingFor'
  | 'delegation'
  | 'onEnd'
  | 'first'
  | 'signRequest'
  | 'verifyRequest'
  | 'close'
> {
  readonly holder: Pick<Holder, 'id' | 'principal'>;
}

/** One caller in secure mode: a name or a login, with clients that prove it on every call. */
export class Identity {
  readonly clients: Clients;
  readonly actingFor: { name: string; permissions: Permission[] } | undefined;
  /** The platform no longer accepts this caller. It may be told so more than once. */
  onEnd: ((error: StatusError) => void) | undefined;
  #entry!: Entry;
  #signer!: Signer;

  /** @param mustRenew Has the naming service confirm a stored credential. */
  static async open(
    options: KeyringOptions,
    givenName: string | undefined,
    mustRenew = false,
  ): Promise<Identity> {
    if (givenName === '') throw new StatusError('INVALID_ARGUMENT', 'the name is empty');
    const delegation = options.delegation?.trim();
    const link = delegation ? lastLink(delegation, givenName) : undefined;
    const keyring = await Keyring.open(options);
    try {
      const name = link?.toName ?? givenName ?? (await loginOrOnlyName(keyring));
      const identity = new Identity(keyring, name, delegation, link);
      identity.#hold(await keyring.entry(name, mustRenew));
      return identity;
    } catch (error) {
      keyring.close();
      throw error;
    }
  }

  /** @param name Whose credential is shown. Empty for the login's. */
  private constructor(
    readonly keyring: Keyring,
    readonly name: string,
    readonly delegation: string | undefined,
    link: Link | undefined,
  ) {
    this.actingFor = link && { name: link.holder.name, permissions: link.permissions };
    this.clients = keyring.clients({
      sign: (method) => this.headers(method),
      onRefusal: (refusal) => {
        const error = this.#signer.onRefusal(refusal);
        return error === refusal ? this.#refused(refusal) : error;
      },
    });
  }

  get transport(): Transport {
    return this.clients.transport;
  }

  get naming(): Naming {
    return this.clients.naming;
  }

  /** Whose process this is, even under a delegation. */
  get holder(): Holder {
    return readCredential(this.#entry.credential);
  }

  /** The metadata for one call, by its gRPC path. */
  async headers(method: string): Promise<Record<string, string>> {
    const headers = await this.#signer.sign(method);
    // The naming service takes a delegation in the request, where it takes one at all.
    if (this.delegation && !method.startsWith(`/${NAMING_SERVICE}/`))
      headers[CREDENTIAL_HEADERS.delegation] = this.delegation;
    return headers;
  }

  async entry(): Promise<Entry> {
    return { key: this.#entry.key, credential: (await this.#signer.current()).token };
  }

  /**
   * Makes a run's first call. What an earlier run stored may have ended since, and only here is it
   * replaced: a name that ends later stays ended.
   */
  async first<T>(call: () => Promise<T>): Promise<T> {
    try {
      return await call();
    } catch (error) {
      if (!hasCode(error, 'UNAUTHENTICATED') && !this.#signer.isStale) throw error;
      this.#hold(await this.keyring.entry(this.name, true));
      return call();
    }
  }

  async signRequest(oneTimeId: string, request: string): Promise<string> {
    const { key, credential } = await this.entry();
    const signedRequest = await signRequest(key, oneTimeId, request, this.delegation);
    return packSignedRequest({ credential, signedRequest, delegation: this.delegation ?? '' });
  }

  verifyRequest(signed: string, options: CallOptions): Promise<Partial<VerifyResponse>> {
    return verifyPacked(this.naming, signed, options);
  }

  close(): void {
    this.#signer.close();
    this.keyring.close();
  }

  #hold(entry: Entry): void {
    this.#signer?.close();
    this.#entry = entry;
    this.#signer = new Signer({
      ...entry,
      obtain: () =>
        this.keyring.renew(entry).catch((error: unknown) => {
          throw hasCode(error, 'UNAUTHENTICATED') ? this.#refused(error) : error;
        }),
    });
  }

  /** A caller that is running waits for a wrong clock to be put right, as it would for an outage. */
  #refused(refusal: StatusError): StatusError {
    if (this.onEnd && refusal.message.endsWith(CHECK_THE_CLOCKS))
      return new StatusError('UNAVAILABLE', refusal.message, { cause: refusal });
    this.onEnd?.(refusal);
    return refusal;
  }
}

function lastLink(delegation: string, givenName: string | undefined): Link {
  const link = readChain(delegation)?.at(-1);
  if (!link) throw new StatusError('INVALID_ARGUMENT', 'the delegation is malformed');
  const { holder, toName } = link;
  if (givenName === undefined || [holder.name, toName].map(nameKey).includes(nameKey(givenName)))
    return link;
  const reason = `the delegation lets ${toName} act for ${holder.name}, so it is of no use to ${givenName}`;
  throw new StatusError('INVALID_ARGUMENT', reason);
}

async function loginOrOnlyName(keyring: Keyring): Promise<string> {
  if (await keyring.canLogIn()) return LOGIN;
  const [name = LOGIN, ...others] = await keyring.store.names();
  if (others.length === 0) return name;
  const reason = `${keyring.store.folder} holds several names and no login, so say which name to use`;
  throw new StatusError('INVALID_ARGUMENT', reason);
}

/** No JWT has it. It also parts the links of a delegation, which therefore comes last. */
const SEPARATOR = '~';

/** All that `Verify` needs, as one word that fits in any message. */
function packSignedRequest(parts: VerifyRequest): string {
  const { credential, signedRequest, delegation } = parts;
  return [credential, signedRequest, delegation].filter(Boolean).join(SEPARATOR);
}

export async function verifyPacked(
  naming: Naming,
  signed: string,
  options: CallOptions,
): Promise<Partial<VerifyResponse>> {
  const parts = unpackSignedRequest(signed);
  // A credential alone would verify, though anyone can have copied it.
  if (!parts.signedRequest)
    return { verdict: 'VERDICT_MALFORMED', detail: 'it is no signed request' };
  return naming.verify(parts, options);
}

export function unpackSignedRequest(packed: string): VerifyRequest {
  const [credential = '', signedRequest = '', ...links] = packed.trim().split(SEPARATOR);
  return { credential, signedRequest, delegation: links.join(SEPARATOR) };
}
