import {
  duration,
  MESSAGE_SETTINGS,
  optional,
  serverAddress,
  size,
  text,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import { STATE_SETTINGS } from './state/settings.js';

export const DIRECTORY_SETTINGS = {
  ...MESSAGE_SETTINGS,
  ...STATE_SETTINGS,
  maxDescriptions: { type: wholeNumber(1), default: '200000', help: 'most entries' },
  maxDirectorySize: {
    type: within(size, '1KiB'),
    default: '256MiB',
    help: 'most that all entries may take up, with their index',
  },
  maxDescriptionSize: {
    type: within(size, '1KiB', '512KiB'),
    default: '64KiB',
    help: 'largest description, with its advertisements',
  },
  directoryHistory: {
    type: within(size, '1KiB'),
    default: '64MiB',
    help: 'how much of its latest changes the directory keeps for watchers',
  },
  directoryParent: {
    type: optional(serverAddress),
    default: '',
    help: 'another platform, whose directory is asked for what this one cannot find',
  },
  directoryParentCredentials: {
    type: text('folder'),
    default: '',
    help: 'for a parent in secure mode: a folder that "entente login" made there',
  },
  brokerTimeout: {
    type: within(duration, '100ms', '1d'),
    default: '25s',
    help: 'how long the facilitator waits for providers, if the asker gives no reply-by',
  },
  maxBrokerings: {
    type: wholeNumber(1),
    default: '100000',
    help: 'most questions being brokered at once; one agent may have a tenth',
  },
  maxBrokeredSize: {
    type: within(size, '1KiB'),
    default: '128MiB',
    help: 'most that those questions, and the answers collected for them, may take up',
  },
} satisfies SettingTable;

export type DirectorySettings = Settings<typeof DIRECTORY_SETTINGS>;
