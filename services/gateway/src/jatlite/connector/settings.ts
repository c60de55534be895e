import {
  duration,
  inNetworks,
  listOf,
  network,
  port,
  text,
  within,
  type Network,
  type SettingTable,
  type SettingType,
} from '@entente/runtime';
import type { DialectContext } from '../../dialect.js';
import { portRange } from '../../net/ports.js';

export interface AllowedServer {
  network: Network;
  /** Undefined allows every port. */
  port: number | undefined;
}

const WITH_PORT = /^(?:\[(.+)\]|([^:]+)):(\d+)$/;

export const allowedServer: SettingType<AllowedServer> = {
  placeholder: 'cidr[:port]',
  parse(text) {
    const [, bracketed, plain, portText] = WITH_PORT.exec(text) ?? [];
    return {
      network: network.parse(bracketed ?? plain ?? text),
      port: portText === undefined ? undefined : port.parse(portText),
    };
  },
};

/** Gives the test of whether a numeric address may be dialled at this port. */
export function allowedAt(
  servers: readonly AllowedServer[],
  wanted: number,
): ((address: string) => boolean) | undefined {
  const allowed = servers.filter((server) => (server.port ?? wanted) === wanted);
  return allowed.length > 0 ? inNetworks(allowed.map((server) => server.network)) : undefined;
}

export const CONNECTOR_SETTINGS = {
  connectorAllow: {
    type: listOf(allowedServer),
    default: '',
    help: 'servers that the connector may dial, such as 10.0.0.5:25, [fd00::5]:25 or 10.1.0.0/16',
  },
  connectorPorts: {
    type: portRange,
    default: '61000-61099',
    help: 'ports that the connector opens for its clients',
  },
  connectorIdle: {
    type: within(duration, '1ms'),
    default: '5m',
    help: 'close a connector whose client has not come, or that has been quiet, for this long',
  },
  connectorAdvertise: {
    type: text('host'),
    default: '',
    help: "the host at which clients reach this gateway's connector ports, if not the one they asked",
  },
} satisfies SettingTable;

export type ConnectorContext = DialectContext<typeof CONNECTOR_SETTINGS>;
