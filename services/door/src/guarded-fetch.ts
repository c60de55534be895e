// The only way by which the door dials out. The address is checked where the socket gets it, so a
// name cannot resolve to one address for the check and to another for the call.
import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import type { SecureContext } from 'node:tls';
import {
  denied,
  invalid,
  messageOf,
  onAbort,
  overLimit,
  StatusError,
  Wakeup,
} from '@entente/contracts';
import { MemoryBudget } from '@entente/runtime';
import { ALLOW_FLAG, type AllowedNetworks } from './allowed-networks.js';

export interface FetchLimits {
  /** For the whole call, with its redirects and its body. */
  timeoutMs: number;
  /** For the body. */
  maxBytes: number;
}

const MIB = 1024 * 1024;
const MAX_REDIRECTS = 5;
/** Below the 5 s after which Node's own server closes an idle connection. */
const IDLE_MS = 4000;
const EVENT_STREAM = 'text/event-stream';
/** Any other header may be a credential, and stays with the origin that it was meant for. */
const HARMLESS_HEADERS = ['accept', 'content-type', 'a2a-version'];

/** For all the answers that the process is reading, or has yet to store. */
export const ANSWERS_MEMORY = new MemoryBudget(16 * MIB, 64 * MIB);

/** Refuses at once a URL that a call would be refused for. It dials nothing. */
export async function checkUrl(allowed: AllowedNetworks, url: string): Promise<void> {
  await addressesOf(allowed, toUrl(url));
}

/**
 * A `fetch` that fails only with its signal's reason or a `StatusError`: PERMISSION_DENIED outside
 * the allowed networks, INVALID_ARGUMENT for a bad URL or redirect, RESOURCE_EXHAUSTED and
 * DEADLINE_EXCEEDED at the limits, and UNAVAILABLE for the rest. Its errors name no more of a URL
 * than the host. In an event stream that the caller asked for, the limits hold for each event.
 *
 * Make one and keep it, since it reuses connections. Read or cancel each response's body.
 *
 * @param trustFor Gives the authorities to trust at a URL, if not the usual ones.
 */
export function guardedFetch(
  allowed: AllowedNetworks,
  limits: FetchLimits,
  trustFor?: (url: URL) => SecureContext | undefined,
): typeof fetch {
  const pooling = { keepAlive: true, timeout: IDLE_MS };
  const agents = { http: new http.Agent(pooling), https: new https.Agent(pooling) };

  async function send(url: URL, call: Call, signal: AbortSignal): Promise<IncomingMessage> {
    // A socket looks up no numeric address.
    if (isIP(hostOf(url))) await addressesOf(allowed, url);
    const checkedLookup: LookupFunction = (_, { all }, done) =>
      void addressesOf(allowed, url).then(
        (found) => (all ? done(null, found) : done(null, found[0]!.address, found[0]!.family)),
        (error: Error) => done(error, ''),
      );
    const [client, agent] = url.protocol === 'https:' ? [https, agents.https] : [http, agents.http];
    const { method, headers } = call;
    const options = { method, headers, lookup: checkedLookup, secureContext: trustFor?.(url) };
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const request = client.request(url, { ...options, agent }, resolve).on('error', reject);
      // Node's own `signal` can raise an error on a pooled socket, which would end the process.
      request
        .once(
          'close',
          onAbort(signal, () => request.destroy()),
        )
        .end(call.body);
    });
  }

  return async (input, init) => {
    let url = toUrl(input instanceof Request ? input.url : String(input));
    const given = init?.signal ?? (input instanceof Request ? input.signal : undefined);
    const call = await toCall(input, init);
    const aborter = new AbortController();
    const timer = setTimeout(() => {
      const text = `${url.host} did not answer within ${limits.timeoutMs / 1000} s`;
      aborter.abort(new StatusError('DEADLINE_EXCEEDED', text));
    }, limits.timeoutMs);
    const unlisten = given && onAbort(given, () => aborter.abort(given.reason));
    const cleanUp = (): void => {
      clearTimeout(timer);
      unlisten?.();
    };
    const failure = (cause: unknown): unknown => {
      if (aborter.signal.aborted) return aborter.signal.reason;
      return cause instanceof StatusError ? cause : unreachable(url, cause);
    };
    try {
      for (let redirects = 0; ; redirects++) {
        const answer = await send(url, call, aborter.signal);
        if (!isRedirect(answer, call)) {
          answer.once('close', cleanUp);
          const isStream = [call.headers.accept, answer.headers['content-type']].every((type) =>
            type?.includes(EVENT_STREAM),
          );
          const onEvent = isStream ? () => timer.refresh() : undefined;
          return toResponse(answer, bounded(answer, url, limits.maxBytes, failure, onEvent));
        }
        answer.destroy();
        if (redirects === MAX_REDIRECTS)
          throw invalid(`${url.host} redirects more than ${MAX_REDIRECTS} times`);
        url = redirected(url, answer.headers.location!, call);
      }
    } catch (cause) {
      const error = failure(cause);
      cleanUp();
      aborter.abort();
      throw error;
    }
  };
}

interface Call {
  method: string;
  headers: Record<string, string>;
  body: Buffer | undefined;
}

async function toCall(input: string | URL | Request, init: RequestInit | undefined): Promise<Call> {
  try {
    const request = new Request(input, { ...init, signal: null });
    const body = request.body ? Buffer.from(await request.arrayBuffer()) : undefined;
    return { method: request.method, headers: Object.fromEntries(request.headers), body };
  } catch {
    // Its own message would quote the header.
    throw invalid('the request has a header, a method or a body that HTTP does not allow');
  }
}

function toUrl(text: string, base?: URL): URL {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (!url || !['http:', 'https:'].includes(url.protocol))
    throw invalid('expected a URL that begins with http:// or https://');
  if (url.username || url.password) throw invalid('a URL must not hold a user name or a password');
  return url;
}

function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

async function addressesOf(allowed: AllowedNetworks, url: URL): Promise<LookupAddress[]> {
  const isAllowed = allowed(Number(url.port || (url.protocol === 'https:' ? 443 : 80)));
  const found = isAllowed
    ? await lookup(hostOf(url), { all: true }).catch((cause: unknown) => {
        throw unreachable(url, cause);
      })
    : [];
  const kept = found.filter(({ address }) => isAllowed?.(address));
  if (kept.length > 0) return kept;
  throw denied(`${url.host} is outside the networks that the operator allows with ${ALLOW_FLAG}`);
}

function unreachable(url: URL, cause: unknown): StatusError {
  const why = (cause as NodeJS.ErrnoException).code ?? messageOf(cause);
  return new StatusError('UNAVAILABLE', `cannot reach ${url.host} (${why})`);
}

/** A browser would turn a POST into a GET, whose success would pass for a delivery. */
function isRedirect({ statusCode = 0, headers }: IncomingMessage, { method }: Call): boolean {
  const followed = method === 'GET' ? [301, 302, 303, 307, 308] : [307, 308];
  return followed.includes(statusCode) && headers.location !== undefined;
}

function redirected(from: URL, location: string, call: Call): URL {
  const to = toUrl(location, from);
  if (from.protocol === 'https:' && to.protocol === 'http:')
    throw invalid(`${from.host} redirects from https to http`);
  if (to.origin !== from.origin)
    call.headers = Object.fromEntries(
      Object.entries(call.headers).filter(([name]) => HARMLESS_HEADERS.includes(name)),
    );
  return to;
}

async function* bounded(
  answer: IncomingMessage,
  url: URL,
  maxBytes: number,
  failure: (cause: unknown) => unknown,
  onEvent?: () => void,
): AsyncGenerator<Buffer> {
  const wakeup = new Wakeup();
  const share = ANSWERS_MEMORY.share(wakeup.notify);
  // Also if nobody reads on.
  answer.once('close', () => {
    share.release();
    wakeup.notify();
  });
  let [bytes, tail] = [0, ''];
  const count = (more: number): void => {
    if ((bytes += more) > maxBytes)
      throw overLimit(`${url.host} answered with more than ${maxBytes} bytes`);
  };
  try {
    for await (const chunk of answer as AsyncIterable<Buffer>) {
      // A blank line ends an event, and may begin in the chunk before.
      const text = onEvent ? tail + chunk.toString('latin1') : '';
      let counted = 0;
      for (const { index, 0: blank } of text.matchAll(/\n\r?\n/g)) {
        const end = index + blank.length - tail.length;
        count(end - counted);
        [bytes, counted] = [0, end];
        share.release();
        onEvent?.();
      }
      count(chunk.length - counted);
      // After a wait it has room for the whole, so that no two wait for each other.
      if (!answer.complete && !answer.destroyed && !share.tryHold(bytes))
        for (share.holdOrQueue(maxBytes); share.isWaiting;) await wakeup.wait();
      tail = text.slice(-2);
      yield chunk;
    }
  } catch (cause) {
    throw failure(cause);
  }
}

function toResponse(answer: IncomingMessage, chunks: AsyncGenerator<Buffer>): Response {
  const status = answer.statusCode!;
  const headers = Object.entries(answer.headersDistinct).flatMap(([name, values = []]) =>
    values.map((value): [string, string] => [name, value]),
  );
  if ([204, 205, 304].includes(status)) {
    answer.resume();
    return new Response(null, { status, headers });
  }
  const body = new ReadableStream<Uint8Array>({
    async pull(stream) {
      const next = await chunks.next();
      if (next.done) stream.close();
      else stream.enqueue(next.value);
    },
    cancel: () => void answer.destroy(),
  });
  return new Response(body, { status, headers });
}
