import {
  duration,
  listOf,
  size,
  webOrigin,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const CONSOLE_SETTINGS = {
  consoleHistory: {
    type: wholeNumber(0, 20_000),
    default: '5000',
    help: 'most messages that are kept for the console to show when it opens; 0 keeps none',
  },
  consoleHistorySize: {
    type: within(size, '64KiB', '256MiB'),
    default: '32MiB',
    help: 'most that those messages may take up',
  },
  consoleHistoryAge: {
    type: within(duration, '1s'),
    default: '1h',
    help: 'longest that they are kept',
  },
  consoleOrigins: {
    type: listOf(webOrigin),
    default: '',
    help: 'addresses at which people open the console, if by a host name or through a proxy',
  },
  consoleSession: {
    type: within(duration, '1s', '30d'),
    default: '12h',
    help: 'with --secure: how long a login to the console lasts',
  },
} satisfies SettingTable;

export type ConsoleSettings = Settings<typeof CONSOLE_SETTINGS>;
