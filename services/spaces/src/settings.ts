import { duration, size, wholeNumber, within } from '@entente/runtime';
import type { Settings, SettingTable } from '@entente/runtime';

export const SPACES_SETTINGS = {
  maxSpaces: { type: wholeNumber(0, 5000), default: '1000', help: 'most spaces besides "default"' },
  spaceIdleTime: {
    type: within(duration, '1s', '1d'),
    default: '20s',
    help: 'a space that nobody has used for this long sleeps, until it is called or something in it is due',
  },
  spaceStoredSize: {
    type: within(size, '1KiB'),
    default: '1GiB',
    help: "a space's quota of stored bytes, unless it has its own",
  },
  spaceMessagesPerSecond: {
    type: wholeNumber(1),
    default: '1000',
    help: "a space's quota of messages a second, unless it has its own",
  },
  spaceAgents: {
    type: wholeNumber(1),
    default: '10000',
    help: "a space's quota of agents, unless it has its own",
  },
  spaceConnections: {
    type: wholeNumber(1),
    default: '1000',
    help: "a space's quota of connections, unless it has its own",
  },
} satisfies SettingTable;

export type SpacesSettings = Settings<typeof SPACES_SETTINGS>;
