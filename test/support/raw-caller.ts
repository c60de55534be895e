import { once } from 'node:events';
import {
  CREDENTIAL_HEADERS,
  NAMING_SERVICE,
  serviceDefinition,
  SPACE_HEADER,
} from '@entente/contracts';
import { createKeyProof, createProof, generateKey, type KeyPair } from '@entente/identity';
import { Client, credentials, Metadata, status, type ServiceError } from '@grpc/grpc-js';

export interface Party {
  key: KeyPair;
  credential: string;
  /** The space that its calls name, if any. */
  callsIn?: string;
}

export type Headers = Record<string, string>;

export async function headersOf(
  { key, credential, callsIn }: Party,
  path: string,
): Promise<Headers> {
  return {
    ...(callsIn && { [SPACE_HEADER]: callsIn }),
    [CREDENTIAL_HEADERS.credential]: credential,
    [CREDENTIAL_HEADERS.proof]: await createProof(key, credential, path, Date.now()),
  };
}

/** Calls one replica in secure mode with exactly the headers given, which the SDK would not. */
export class RawCaller {
  readonly #client: Client;

  constructor(port: number, ca: Buffer) {
    this.#client = new Client(`localhost:${port}`, credentials.createSsl(ca), {
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
    });
  }

  /** Gives a call's answer: the last, or the first of an endless stream. Fails with the status's name as `code`. */
  async call<Response>(path: string, request: object, headers: Headers): Promise<Response> {
    const [, service, rpc] = path.split('/');
    const { requestSerialize, responseDeserialize, requestStream, responseStream } =
      serviceDefinition(service!)[rpc!]!;
    const metadata = new Metadata();
    for (const [key, value] of Object.entries(headers)) metadata.set(key, value);
    // On the wire, every kind of call is a stream each way.
    const stream = this.#client.makeBidiStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      metadata,
    );
    let last: unknown;
    stream.on('data', (response: unknown) => (last = response)).on('error', () => {});
    stream.end(request);
    try {
      await Promise.race([
        once(stream, 'end'),
        ...(responseStream && !requestStream ? [once(stream, 'data')] : []),
      ]);
      return last as Response;
    } catch (error) {
      const { code, details } = error as ServiceError;
      throw Object.assign(new Error(details), { code: status[code] });
    } finally {
      stream.cancel();
    }
  }

  async callAs<Response>(
    party: Party,
    service: string,
    rpc: string,
    request: object = {},
  ): Promise<Response> {
    return this.call(`/${service}/${rpc}`, request, await headersOf(party, `/${service}/${rpc}`));
  }

  async logIn(evidence: object): Promise<Party> {
    const key = generateKey();
    const keyProof = await createKeyProof(key, 'login', '', Date.now());
    const { credential } = await this.call<Party>(
      `/${NAMING_SERVICE}/Login`,
      { keyProof, ...evidence },
      {},
    );
    return { key, credential };
  }

  /** A name with a principal of its own, and no special rights. */
  async createAgent(admin: Party, name: string): Promise<Party> {
    const { token } = await this.callAs<{ token: string }>(
      admin,
      NAMING_SERVICE,
      'CreateJoinToken',
      { principal: name, names: [name, 'group'] },
    );
    const key = generateKey();
    const keyProof = await createKeyProof(key, 'name', name, Date.now());
    const { credential } = await this.callAs<Party>(
      await this.logIn({ joinToken: token }),
      NAMING_SERVICE,
      'CreateName',
      { name, keyProof },
    );
    return { key, credential };
  }

  close(): void {
    this.#client.close();
  }
}
