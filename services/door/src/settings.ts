import {
  duration,
  listOf,
  MESSAGE_SETTINGS,
  optional,
  size,
  webOrigin,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import { DIAL_SETTINGS } from './allowed-networks.js';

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
  maxDoorCalls: {
    type: wholeNumber(2, 18_000),
    default: '16000',
    help: 'most A2A calls and streams that one process has open; a caller may have half',
  },
  maxDoorRequestSize: {
    type: within(size, '1KiB', '32MiB'),
    default: '24MiB',
    help: 'largest body of an A2A request, in which a file takes a third more than its size',
  },
  ...DIAL_SETTINGS,
  linkRefresh: {
    type: within(duration, '100ms'),
    default: '5m',
    help: "how often a linked agent's card is read again",
  },
  maxMessageSize: MESSAGE_SETTINGS.maxMessageSize,
} satisfies SettingTable;

export type DoorSettings = Settings<typeof DOOR_SETTINGS>;
