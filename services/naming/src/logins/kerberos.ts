import {
  failedPrecondition,
  messageOf,
  onAbort,
  overLimit,
  StatusError,
  unauthenticated,
} from '@entente/contracts';
import type {
  CallContext,
  LoginWithKerberosRequest,
  LoginWithKerberosResponse,
  NamingHandlers,
} from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { checkKeyProof } from '../operations/callers.js';
import { logIn } from '../operations/log-in.js';
import { peerOf } from '../rules/failure-counts.js';
import type { Attempts } from './attempts.js';

type Deps = Pick<NamingDeps, 'clock' | 'policy' | 'security' | 'settings' | 'stopping' | 'store'>;

/** Not a literal, so that neither the compiler nor the bundler needs it installed. */
const PACKAGE: string = 'kerberos';
const FIRST_MESSAGE_TIMEOUT_MS = 10_000;
const MAX_CONVERSATIONS = 1000;
const MAX_CONVERSATIONS_PER_PEER = 50;
const MAX_TOKEN_BYTES = 64 * 1024;

interface Acceptor {
  step(challenge: string): Promise<string | null>;
  contextComplete: boolean;
  username: string;
}

interface Kerberos {
  initializeServer(service: string): Promise<Acceptor>;
}

/** Kerberos needs one exchange: the client's ticket, and the answer that proves the server to it. */
export function kerberosLogin(deps: Deps, attempts: Attempts): NamingHandlers['loginWithKerberos'] {
  const open = new Set<{ peer: string }>();

  function converse(
    requests: AsyncIterable<LoginWithKerberosRequest>,
    context: CallContext,
  ): Promise<LoginWithKerberosResponse> {
    return attempts.run('login', 'kerberos', context, async ({ facts, checkLimit }) => {
      checkLimit();
      const kerberos = await loadKerberos();
      const { keyProof, token } = await firstOf(deps, requests, context.signal);
      const proof = await checkKeyProof(deps, keyProof, 'login', '');
      const { user, answer } = await accept(kerberos, deps.settings.kerberosService, token);
      const credential = await logIn(deps, { principal: `kerberos:${user}` }, proof, facts);
      return { token: answer, credential };
    });
  }

  return async function* (requests, context) {
    const conversation = { peer: peerOf(context.remote?.address ?? '') };
    const ofPeer = [...open].filter(({ peer }) => peer === conversation.peer);
    if (open.size >= MAX_CONVERSATIONS || ofPeer.length >= MAX_CONVERSATIONS_PER_PEER)
      throw overLimit('too many Kerberos conversations are open; try again');
    open.add(conversation);
    yield await converse(requests, context).finally(() => open.delete(conversation));
  };
}

async function loadKerberos(): Promise<Kerberos> {
  try {
    return ((await import(PACKAGE)) as { default: Kerberos }).default;
  } catch (cause) {
    throw new StatusError(
      'FAILED_PRECONDITION',
      'logging in by Kerberos needs the optional npm package "kerberos", which the naming service cannot load; install it there, with the MIT Kerberos libraries',
      { cause },
    );
  }
}

async function accept(
  kerberos: Kerberos,
  service: string,
  token: Buffer,
): Promise<{ user: string; answer: Buffer }> {
  if (token.length === 0 || token.length > MAX_TOKEN_BYTES)
    throw unauthenticated(`the Kerberos token must have from 1 to ${MAX_TOKEN_BYTES} bytes`);
  const acceptor = await kerberos.initializeServer(service).catch((cause: unknown) => {
    throw failedPrecondition(
      `the naming service has no Kerberos key for ${service} (KRB5_KTNAME, --kerberos-service): ${messageOf(cause)}`,
    );
  });
  const answer = await acceptor.step(token.toString('base64')).catch((cause: unknown) => {
    throw unauthenticated(`the Kerberos token was not accepted: ${messageOf(cause)}`);
  });
  const { contextComplete, username } = acceptor;
  if (!contextComplete || !username || username.startsWith('WELLKNOWN/ANONYMOUS@'))
    throw unauthenticated('the Kerberos token names nobody');
  return { user: username, answer: Buffer.from(answer ?? '', 'base64') };
}

async function firstOf<T>(
  { clock, stopping }: Deps,
  requests: AsyncIterable<T>,
  signal: AbortSignal,
): Promise<T> {
  const cleanUps: (() => void)[] = [];
  const first = await new Promise<IteratorResult<T>>((resolve, reject) => {
    cleanUps.push(
      clock.after(FIRST_MESSAGE_TIMEOUT_MS, () =>
        reject(
          unauthenticated(`no Kerberos token came within ${FIRST_MESSAGE_TIMEOUT_MS / 1000} s`),
        ),
      ),
      onAbort(signal, () => reject(new StatusError('CANCELLED', 'the call was cancelled'))),
      onAbort(stopping, () =>
        reject(new StatusError('UNAVAILABLE', 'this naming replica is stopping; try again')),
      ),
    );
    requests[Symbol.asyncIterator]().next().then(resolve, reject);
  }).finally(() => cleanUps.forEach((cleanUp) => cleanUp()));
  if (first.done) throw unauthenticated('the conversation was closed before a Kerberos token came');
  return first.value;
}
