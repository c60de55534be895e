import { allowedServer, duration, listOf, text, within, type SettingTable } from '@entente/runtime';
import type { DialectContext } from '../../dialect.js';
import { portRange } from '../../net/ports.js';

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
