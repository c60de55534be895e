import { MESSAGE_SETTINGS, type Settings, type SettingTable } from '@entente/runtime';
import { STATE_SETTINGS } from './state/settings.js';

export const DIRECTORY_SETTINGS = {
  ...MESSAGE_SETTINGS,
  ...STATE_SETTINGS,
} satisfies SettingTable;

export type DirectorySettings = Settings<typeof DIRECTORY_SETTINGS>;
