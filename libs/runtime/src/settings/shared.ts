import { LOG_LEVELS } from '../log.js';
import type { SettingTable } from './settings.js';
import {
  duration,
  fraction,
  namedPostgresUrls,
  oneOf,
  port,
  postgresUrl,
  size,
  text,
  toggle,
  url,
  wholeNumber,
  within,
} from './types.js';

/** What every process that runs a service takes. */
export const PROCESS_SETTINGS = {
  host: { type: text('address'), default: '127.0.0.1', help: 'address to listen on' },
  insecure: {
    type: toggle,
    default: 'false',
    help: 'allow a --host other than loopback, though anyone who can reach it may act as any agent',
  },
  secure: { type: toggle, default: 'false', help: 'require TLS and a credential for every call' },
  tlsCert: {
    type: text('file'),
    default: '',
    help: "with --secure: the server's certificate chain, reloaded when it changes",
  },
  tlsKey: { type: text('file'), default: '', help: "with --secure: the certificate's key" },
  tlsCa: {
    type: text('file'),
    default: '',
    help: "with --secure: the authority behind the platform's certificates, if Node does not trust it already",
  },
  grpcPort: { type: port, default: '50051', help: 'gRPC port; 0 picks a free one' },
  httpPort: {
    type: port,
    default: '8080',
    help: 'port for the console, the door, /healthz, /readyz and /metrics',
  },
  metricsTokenFile: {
    type: text('file'),
    default: '',
    help: 'with --secure: the bearer token for which /metrics shows every space, and not only default',
  },
  databaseUrl: {
    type: postgresUrl,
    default: '',
    help: 'keep the data in this PostgreSQL database',
    isSecret: true,
  },
  spaceDatabases: {
    type: namedPostgresUrls,
    default: '',
    help: 'further PostgreSQL databases that a space can be created on, as NAME=URL with spaces between',
    isSecret: true,
  },
  advertiseReplica: {
    type: text('address'),
    default: '',
    help: "with --database-url: the HOST or HOST:PORT at which the transport's other replicas reach this one, if not its own",
  },
  json: { type: toggle, default: 'false', help: 'once ready, print the ports as one line of JSON' },
  logLevel: { type: oneOf(...LOG_LEVELS), default: 'info', help: 'debug adds a line per message' },
  otlpEndpoint: {
    type: url('http', 'https'),
    default: '',
    help: 'OpenTelemetry collector (OTLP over HTTP) to send traces to',
  },
  traceRatio: { type: fraction, default: '1', help: 'share of new traces to record' },
  maxConnectionAge: {
    type: within(duration, '0', '24d'),
    default: '0',
    help: 'make gRPC clients reconnect this often, so that they find new replicas; 0 is never',
  },
  shutdownDelay: {
    type: duration,
    default: '0',
    help: 'on SIGTERM, go on serving this long after readiness fails',
  },
  shutdownGrace: {
    type: within(duration, '100ms', '1h'),
    default: '10s',
    help: 'on SIGTERM, exit within this long, the delay included',
  },
} satisfies SettingTable;

export const DATA_SETTING = {
  type: text('folder'),
  default: 'entente-data',
  help: "folder for the platform's SQLite data",
};

/** Limits that every service that takes in messages enforces. Give all of them the same values. */
export const MESSAGE_SETTINGS = {
  maxMessageSize: {
    type: within(size, '1KiB', '64MiB'),
    default: '16MiB',
    help: 'largest message',
  },
  maxKqmlDepth: { type: wholeNumber(2), default: '1000', help: 'deepest nesting in KQML' },
} satisfies SettingTable;
