import {
  listOf,
  MESSAGE_SETTINGS,
  optional,
  webOrigin,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const DOOR_SETTINGS = {
  doorUrl: {
    type: optional(webOrigin),
    default: '',
    help: "the address at which callers reach the door, for cards (default: the HTTP port's own)",
  },
  doorOrigins: {
    type: listOf(webOrigin),
    default: '',
    help: 'further addresses at which it is reached, if by a host name or through a proxy',
  },
  maxMessageSize: MESSAGE_SETTINGS.maxMessageSize,
} satisfies SettingTable;

export type DoorSettings = Settings<typeof DOOR_SETTINGS>;
