import {
  duration,
  listOf,
  MESSAGE_SETTINGS,
  port,
  size,
  wholeNumber,
  within,
  oneOf,
  text,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import { endpoint } from './casa/endpoint.js';
import { network } from './net/networks.js';

export const GATEWAY_SETTINGS = {
  kqmlPort: { type: port, default: '6200', help: 'port for TRIPS modules' },
  kqmlHold: {
    type: duration,
    default: '5m',
    help: "how long an absent module's name, subscriptions and mail are held; 0 behaves as TRIPS",
  },
  kqmlCharset: {
    type: oneOf('utf8', 'latin1'),
    default: 'utf8',
    help: 'encoding on the TRIPS port',
  },
  kqmlPackages: {
    type: listOf(text('package')),
    default: 'ONT,W',
    help: "Lisp packages that TRIPS modules have, and so may appear in other agents' content",
  },

  casaPort: { type: port, default: '9000', help: 'port for CASA agents' },
  casaHold: {
    type: duration,
    default: '5m',
    help: 'how long mail waits for a CASA agent that cannot be reached',
  },
  casaDialAllow: {
    type: listOf(network),
    default: '',
    help: "networks that may be dialled besides a CASA agent's own address",
  },
  casaAdvertise: {
    type: endpoint,
    default: '',
    help: 'where CASA agents can dial the gateway, if not at its own address',
  },
  casaIdle: {
    type: within(duration, '1s'),
    default: '1d',
    help: 'how long a CASA agent with no connection and no mail stays known',
  },
  maxCasaAgents: { type: wholeNumber(1), default: '10000', help: 'most known CASA agents' },
  maxCasaExchanges: {
    type: wholeNumber(1),
    default: '100000',
    help: 'most unanswered messages to and from CASA agents that are remembered',
  },

  legacyNetworks: {
    type: listOf(network),
    default: '127.0.0.0/8,::1',
    help: 'networks that legacy agents may connect from',
  },
  maxLegacyConnections: { type: wholeNumber(1), default: '10000', help: 'most legacy connections' },
  unfinishedTimeout: {
    type: within(duration, '1ms'),
    default: '60s',
    help: 'close a connection that leaves a message unfinished this long',
  },
  maxUnfinishedSize: {
    type: within(size, '1KiB'),
    default: '256MiB',
    help: 'most unfinished input, over all connections',
  },
  ...MESSAGE_SETTINGS,
} satisfies SettingTable;

export type GatewaySettings = Settings<typeof GATEWAY_SETTINGS>;
