import { Wakeup, messageOf, StatusError } from '@entente/contracts';
import type { LoginWithKerberosRequest, Naming } from '@entente/contracts';

/** Not a literal in the import, so that nothing needs the package in order to build. */
const PACKAGE = 'kerberos';
const TIMEOUT_MS = 10_000;

interface Kerberos {
  GSS_C_MUTUAL_FLAG: number;
  GSS_MECH_OID_KRB5: number;
  initializeClient(service: string, options: object): Promise<GssClient>;
}

interface GssClient {
  contextComplete: boolean;
  /** Takes and gives Base64. */
  step(challenge: string): Promise<string | null>;
}

/** Holds the conversation with the ticket that `kinit` or a client keytab gives this process. */
export async function logInWithKerberos(
  naming: Naming,
  service: string,
  keyProof: string,
): Promise<string> {
  const kerberos = await load();
  const refuse = (cause: unknown): never => {
    const reason = `cannot log in to ${service} by Kerberos: ${messageOf(cause)}`;
    throw new StatusError('UNAUTHENTICATED', reason, { cause });
  };
  const options = { flags: kerberos.GSS_C_MUTUAL_FLAG, mechOID: kerberos.GSS_MECH_OID_KRB5 };
  const client = await kerberos.initializeClient(service, options).catch(refuse);
  const step = async (challenge: Uint8Array): Promise<Buffer> => {
    const token = await client.step(Buffer.from(challenge).toString('base64')).catch(refuse);
    return Buffer.from(token ?? '', 'base64');
  };

  const waiting: LoginWithKerberosRequest[] = [{ keyProof, token: await step(Buffer.alloc(0)) }];
  const wakeup = new Wakeup();
  let isOver = false;
  async function* requests(): AsyncGenerator<LoginWithKerberosRequest> {
    while (!isOver) {
      if (waiting.length > 0) yield waiting.shift()!;
      else await wakeup.wait();
    }
  }

  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    for await (const { token, credential } of naming.loginWithKerberos(requests(), { signal })) {
      // The last token is the service's proof of who it is.
      const answer = client.contextComplete ? Buffer.alloc(0) : await step(token);
      if (credential) return credential;
      waiting.push({ keyProof: '', token: answer });
      wakeup.notify();
    }
    return refuse('the naming service ended the conversation');
  } finally {
    isOver = true;
    wakeup.notify();
  }
}

async function load(): Promise<Kerberos> {
  try {
    const loaded = (await import(PACKAGE)) as Kerberos & { default?: Kerberos };
    return loaded.default ?? loaded;
  } catch (cause) {
    const reason = `logging in by Kerberos needs the optional "kerberos" package (npm install kerberos), which could not be loaded: ${messageOf(cause).split('\n')[0]}`;
    throw new StatusError('FAILED_PRECONDITION', reason, { cause });
  }
}
