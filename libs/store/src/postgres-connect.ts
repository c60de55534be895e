import { connect as dial, type Socket } from 'node:net';
import pg from 'pg';
import { ConnectionError, isTemporary } from './postgres-errors.js';
import { isLocal, tlsOptions, tlsTries } from './postgres-tls.js';
import type { PostgresServer, PostgresUrl } from './postgres-url.js';

const CONNECT_TIMEOUT_MS = 3000;
const KEEPALIVE_MS = 10_000;
/** The protocol's code for it. */
const CANCEL_REQUEST = 80_877_102;
/** How the driver words it. */
const NO_TLS = 'The server does not support SSL connections';

/** Our bigints are times, sizes and counters, all of which a number holds exactly. */
const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);

interface BackendKey {
  processID: number;
  secretKey: number;
}

export interface ConnectOptions {
  url: PostgresUrl;
  isSecure: boolean;
  applicationName: string;
}

/** For each try. */
export function connectTimeoutMs({ connect_timeout: seconds }: PostgresUrl): number {
  return Number(seconds) > 0 ? Number(seconds) * 1000 : CONNECT_TIMEOUT_MS;
}

/** Connects to the first of the servers that takes writes. */
export async function connect(options: ConnectOptions): Promise<pg.Client> {
  const { url, isSecure } = options;
  const causes = new Set<string>();
  let passing: unknown;
  for (const server of url.servers) {
    const tries = tlsTries(url, server, isSecure);
    for (const usesTls of tries) {
      let client: pg.Client | undefined;
      try {
        // A mistake in the files for TLS is no reason to go on without it.
        client = createClient(options, server, usesTls);
        await client.connect();
        await checkServer(client, url);
        return client;
      } catch (error) {
        if (client) disconnect(client);
        const { message, code } = error as NodeJS.ErrnoException;
        const cause = message === NO_TLS ? withoutTls(options, server) : message || code;
        if (message !== NO_TLS || tries.length === 1)
          causes.add(`${server.address}:${server.port}: ${cause}`);
        if (isTemporary(error)) passing = error;
        if (!client || isTemporary(error)) break;
      }
    }
  }
  const message = `PostgreSQL cannot be used at ${[...causes].join('; ')}`;
  throw new ConnectionError(message, passing !== undefined, { cause: passing });
}

/** The server rolls back what is open. This needs no answer from one that may be gone. */
export function disconnect(client: pg.Client): void {
  client.end().catch(() => {});
  client.connection.stream.destroy();
}

/**
 * Ends what the server is doing for this client, and then the connection. A server does not look
 * for its client while it waits for a lock or a standby, so it would keep the connection's place.
 */
export function abandon(client: pg.Client): void {
  const { host, port, processID, secretKey } = client as pg.Client & BackendKey;
  const { remoteAddress = host } = client.connection.stream as Socket;
  const request = Buffer.alloc(16);
  [request.length, CANCEL_REQUEST, processID, secretKey].forEach((field, index) =>
    request.writeInt32BE(field, 4 * index),
  );
  const socket = host.startsWith('/')
    ? dial(`${host}/.s.PGSQL.${port}`)
    : dial(port, remoteAddress);
  socket
    .setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy())
    .on('error', () => {})
    // A pooler finds the server's connection only while the client has it.
    .on('close', () => disconnect(client))
    .unref()
    .write(request);
}

/** Throws if a pooler gives this client's transactions to whichever server connection is free. */
export async function refuseTransactionPooling(
  client: pg.Client,
  options: ConnectOptions,
): Promise<void> {
  const processOf = async (asked: pg.Client, before = ''): Promise<number> => {
    const text = `${before} SELECT pg_backend_pid() AS id`;
    const query = { text, query_timeout: connectTimeoutMs(options.url) };
    return [await asked.query<{ id: number }>(query)].flat().at(-1)!.rows[0]!.id;
  };
  const own = await processOf(client);
  // A pooler makes up the number that it greets a client with.
  if (own === (client as pg.Client & BackendKey).processID) return;
  const other = await connect(options);
  try {
    if ((await processOf(other, 'BEGIN;')) !== own && (await processOf(client)) === own) return;
  } finally {
    disconnect(other);
  }
  throw new ConnectionError(
    'PostgreSQL is reached through a pooler that shares connections between transactions, which breaks notices and locks; connect directly, or set its pool_mode to session',
    false,
  );
}

function createClient(
  { url, applicationName }: ConnectOptions,
  server: PostgresServer,
  usesTls: boolean,
): pg.Client {
  const client = new pg.Client({
    host: server.address,
    port: server.port,
    user: url.user,
    password: url.password,
    database: url.dbname,
    options: url.options,
    application_name: url.application_name ?? applicationName,
    ssl: usesTls && tlsOptions(url, server),
    sslnegotiation: usesTls && url.sslnegotiation === 'direct' ? 'direct' : 'postgres',
    enableChannelBinding: usesTls && url.channel_binding !== 'disable',
    connectionTimeoutMillis: connectTimeoutMs(url),
    pipeline: true,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEPALIVE_MS,
    types,
  });
  if (url.channel_binding === 'require') requireChannelBinding(client, usesTls);
  // A lost connection also fails the query that is using it, which is where it gets reported.
  return client.on('error', () => {});
}

/** The driver only prefers it. These listeners come ahead of its own, which send the password. */
function requireChannelBinding({ connection }: pg.Client, usesTls: boolean): void {
  let isProven = false;
  const refuse = (): void => {
    connection.stream.destroy();
    connection.emit('error', new Error('it does not offer channel binding, which is required'));
  };
  connection
    .on('authenticationCleartextPassword', refuse)
    .on('authenticationMD5Password', refuse)
    .on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      if (!usesTls || !mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse();
    })
    .on('authenticationSASLFinal', () => (isProven = true))
    .on('authenticationOk', () => isProven || refuse());
}

async function checkServer(client: pg.Client, url: PostgresUrl): Promise<void> {
  const query = {
    text: "SELECT current_setting('server_encoding') AS encoding, current_setting('transaction_read_only') AS read_only",
    query_timeout: connectTimeoutMs(url),
  };
  const { rows } = await client.query<{ encoding: string; read_only: string }>(query);
  const { encoding, read_only: readOnly } = rows[0]!;
  if (encoding !== 'UTF8')
    throw new Error(
      `the database's encoding is ${encoding}, and Entente needs one created with ENCODING 'UTF8'`,
    );
  // A standby may be about to be promoted.
  if (readOnly === 'on') throw new ConnectionError('it is read-only, as a standby is', true);
}

function withoutTls({ url, isSecure }: ConnectOptions, server: PostgresServer): string {
  return isSecure && !isLocal(server)
    ? 'it offers no TLS, so mail and keys would cross the network in the clear; turn TLS on there, or write sslmode=disable if that is what you want'
    : `it offers no TLS, which sslmode=${url.sslmode} needs`;
}
