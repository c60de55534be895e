import { size, wholeNumber, within, type Settings, type SettingTable } from '@entente/runtime';

export const STATE_SETTINGS = {
  maxStateNodeSize: {
    type: within(size, '1KiB', '1GiB'),
    default: '64MiB',
    help: 'largest node of saved state',
  },
  maxStateSize: {
    type: within(size, '1KiB'),
    default: '256MiB',
    help: 'most saved state per agent, names and properties included',
  },
  maxTotalStateSize: {
    type: within(size, '1KiB'),
    default: '1GiB',
    help: 'most saved state of all agents together, unfinished uploads included',
  },
  maxStateNodes: {
    type: wholeNumber(1),
    default: '100000',
    help: 'most nodes of saved state per agent',
  },
  maxStateRequests: {
    type: wholeNumber(1),
    default: '1000000',
    help: 'most writes to saved state in 5 minutes, for which each is remembered in case it is repeated',
  },
} satisfies SettingTable;

export type StateSettings = Settings<typeof STATE_SETTINGS>;
