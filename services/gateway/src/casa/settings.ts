import {
  duration,
  listOf,
  network,
  oneOf,
  wholeNumber,
  within,
  type SettingTable,
  type SettingType,
} from '@entente/runtime';
import { listeningPort } from '../net/ports.js';

/** The dialect's name, in agents' records, origins and metrics. */
export const CASA = 'casa';

/** HOST:PORT as a CASA URL can hold it, which rules out IPv6. Empty stays empty. */
export const endpoint: SettingType<string> = {
  placeholder: 'host:port',
  parse(text) {
    const port = Number(/^(?!\d+:)[\w.-]+:(\d+)$/.exec(text)?.[1]);
    if (text === '' || (port >= 1 && port <= 65_535)) return text;
    throw new Error('expected a name or IPv4 address and a port, such as agents.example.org:9000');
  },
};

export const CASA_SETTINGS = {
  casaPort: {
    type: listeningPort,
    default: '9000',
    help: 'port for CASA agents and their LAC; a negative one also tries the next hundred',
  },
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
  casaForwardAllow: {
    type: listOf(network),
    default: '',
    help: "networks of other LACs' CASA agents, to which messages may be forwarded",
  },
  casaResolve: {
    type: oneOf('own', 'gateway'),
    default: 'own',
    help: 'the address that CASA agents are given for each other; with gateway, their mail is stored and tracked',
  },
  casaReplyTimeout: {
    type: within(duration, '1s'),
    default: '30s',
    help: 'how long an asker with no deadline of its own waits for a CASA agent that stays silent',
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
} satisfies SettingTable;
