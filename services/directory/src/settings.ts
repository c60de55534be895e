import { MESSAGE_SETTINGS, type Settings, type SettingTable } from '@entente/runtime';

export const DIRECTORY_SETTINGS = {
  ...MESSAGE_SETTINGS,
} satisfies SettingTable;

export type DirectorySettings = Settings<typeof DIRECTORY_SETTINGS>;
