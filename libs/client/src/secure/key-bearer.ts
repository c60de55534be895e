import {
  apiKeyIdIn,
  AUTHORIZATION_HEADER,
  denied,
  invalid,
  isTransient,
  nameKey,
  type CallOptions,
  type Clients,
  type Holder,
  type Naming,
  type StatusError,
  type VerifyResponse,
} from '@entente/contracts';
import { firstCall } from '../names.js';
import { verifyPacked, type SecureCaller } from './identity.js';
import { Keyring, type KeyringOptions } from './keyring.js';

/** A caller in secure mode that shows an API key on every call. It keeps and renews nothing. */
export class KeyBearer implements SecureCaller {
  readonly clients: Clients;
  readonly actingFor = undefined;
  readonly delegation = undefined;
  name = '';
  /** Both are empty if the naming service was down at the start. */
  holder: Pick<Holder, 'id' | 'principal'> = { id: '', principal: '' };
  onEnd: ((error: StatusError) => void) | undefined;

  static async open(options: KeyringOptions, givenName: string | undefined): Promise<KeyBearer> {
    const key = options.apiKey!.trim();
    if (!apiKeyIdIn(key) || !/^\w+$/.test(key))
      throw invalid('the API key is malformed; expected what "entente keys create" printed');
    if (options.delegation) throw invalid('a delegation works with a credential, not an API key');
    const bearer = new KeyBearer(await Keyring.open(options), key);
    bearer.name = givenName ?? '';
    try {
      await bearer.#learnHolder(givenName);
      return bearer;
    } catch (error) {
      // A key that the services know works without the naming service, under the name that is given.
      if (givenName && isTransient(error)) return bearer;
      bearer.close();
      throw error;
    }
  }

  private constructor(
    readonly keyring: Keyring,
    key: string,
  ) {
    const headers = { [AUTHORIZATION_HEADER]: `Bearer ${key}` };
    this.clients = keyring.clients({
      sign: () => Promise.resolve(headers),
      onRefusal: (refusal) => {
        this.onEnd?.(refusal);
        return refusal;
      },
    });
  }

  get naming(): Naming {
    return this.clients.naming;
  }

  first<T>(call: () => Promise<T>): Promise<T> {
    return call();
  }

  signRequest(): Promise<string> {
    return Promise.reject(denied('an API key cannot sign a request'));
  }

  verifyRequest(signed: string, options: CallOptions): Promise<Partial<VerifyResponse>> {
    return verifyPacked(this.naming, signed, options);
  }

  close(): void {
    this.keyring.close();
  }

  async #learnHolder(givenName: string | undefined): Promise<void> {
    const { server, naming = server } = this.keyring.addresses;
    const own = (await firstCall(naming, (call) => this.naming.getName({}, call))).name!;
    if (givenName !== undefined && nameKey(givenName) !== nameKey(own.name))
      throw denied(`the API key is for the name ${own.name}, so it is of no use to ${givenName}`);
    this.holder = own;
    this.name = own.name;
  }
}
