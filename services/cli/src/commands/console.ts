import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { rootCertificates } from 'node:tls';
import { securityOf } from '@entente/client';
import { proofHeaders, type Identity } from '@entente/client/secure';
import { messageOf } from '@entente/contracts';
import { exportKey } from '@entente/identity';
import { UsageError } from '@entente/runtime';
import { Option, type Command } from 'commander';
import { serverOf, withIdentity } from '../client/naming.js';
import { clientCommand, type ClientOptions } from '../client/options.js';
import { note, printResult } from '../client/output.js';

type Options = ClientOptions & { url?: string };

const DEFAULT_PORT = 8080;
const TIMEOUT_MS = 10_000;

export function addCommand(program: Command): void {
  clientCommand(program, 'console')
    .description('print a link to the console, which in secure mode logs you in, once')
    .addOption(
      new Option(
        '--url <url>',
        `the console (default: the server's host, port ${DEFAULT_PORT})`,
      ).env('ENTENTE_CONSOLE_URL'),
    )
    .action((options: Options) => {
      if (securityOf(options))
        return withIdentity(options, (identity) => printLogin(identity, options));
      const url = consoleUrl(options.url, 'http', serverOf(options));
      if (options.space) url.searchParams.set('space', options.space);
      return printResult(options.json, { url: url.href }, url.href);
    });
}

function consoleUrl(given: string | undefined, scheme: string, server: string): URL {
  const address =
    given || `${scheme}://${server.split(',')[0]!.replace(/\d+$/, '')}${DEFAULT_PORT}`;
  if (!/^https?:\/\//.test(address) || !URL.canParse(address))
    throw new UsageError(`--url ${address} is not a URL such as ${scheme}://localhost:8080`);
  const { origin, pathname } = new URL(address);
  return new URL(origin + pathname.replace(/\/?$/, '/'));
}

/** The console gets a key of its own: to the caller's name, or else to a login made for it. */
async function printLogin(identity: Identity, options: Options): Promise<void> {
  const { keyring, name } = identity;
  const url = consoleUrl(options.url, 'https', keyring.addresses.server);
  if (url.protocol !== 'https:') throw new UsageError('in secure mode, --url must be https://');
  if (identity.delegation) throw new UsageError('the console cannot act under a delegation');
  const own = await identity.entry();
  const { key, credential } = await (name
    ? keyring.createName(own, { name })
    : keyring.createLogin(own));
  const session = { key: exportKey(key), credential, isDisposable: !name };
  try {
    url.hash = `login=${await createTicket(url, identity, session)}`;
  } catch (cause) {
    const { naming } = keyring.clients({ sign: (method) => proofHeaders(key, credential, method) });
    if (!name) await naming.releaseName({}).catch(() => {});
    throw new Error(`no link from the console at ${url.href} (--url): ${messageOf(cause)}`, {
      cause,
    });
  }
  await printResult(options.json, { url: url.href }, url.href);
  if (!options.json) note('open the link within 5 minutes; it works once');
}

function createTicket(url: URL, { keyring }: Identity, session: object): Promise<string> {
  const { ca, addresses } = keyring;
  const isAtServer = addresses.server.startsWith(`${url.hostname}:`);
  const options = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    // A proxy in front of the console may have a public certificate.
    ca: ca && [ca, ...rootCertificates],
    servername: isAtServer ? addresses.serverName : undefined,
    signal: AbortSignal.timeout(TIMEOUT_MS),
    agent: false,
  };
  return new Promise((resolve, reject) => {
    request(new URL('api/createTicket', url), options, (response) => {
      if (response.headers['content-type'] !== 'application/json')
        return reject(new Error(`it answered with the status ${response.resume().statusCode}`));
      text(response)
        .then((body) => {
          const answer = JSON.parse(body) as { ticket?: string; failure?: { message: string } };
          if (!answer.ticket) throw new Error(answer.failure?.message ?? 'it gave no ticket');
          resolve(answer.ticket);
        })
        .catch(reject);
    })
      .on('error', (error) => reject(new Error(whyUnanswered(error), { cause: error })))
      .end(JSON.stringify(session));
  });
}

function whyUnanswered({ name, code = '', message }: NodeJS.ErrnoException): string {
  const advice = 'check that it is ready, and forward the port again if it was forwarded';
  if (name === 'AbortError') return `it gave no answer within ${TIMEOUT_MS / 1000} s; ${advice}`;
  return /^E(CONN|PIPE)/.test(code) ? `${message || code}; ${advice}` : message;
}
