import {
  duration,
  MESSAGE_SETTINGS,
  size,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const TRANSPORT_SETTINGS = {
  ...MESSAGE_SETTINGS,
  maxMailboxMessages: {
    type: wholeNumber(1),
    default: '1000000',
    help: 'most waiting messages in one inbox',
  },
  maxMailboxSize: {
    type: within(size, '1KiB'),
    default: '1GiB',
    help: 'most waiting mail in one inbox',
  },
  maxMailSize: {
    type: within(size, '1KiB'),
    default: '3GiB',
    help: 'most waiting mail in all inboxes together',
  },
  maxDelayedMessages: {
    type: wholeNumber(1),
    default: '2000000',
    help: 'most delayed messages per sender',
  },
  maxSchedules: { type: wholeNumber(1), default: '10000', help: 'most schedules per agent' },
  maxDelayedSize: {
    type: within(size, '1KiB'),
    default: '3GiB',
    help: 'most delayed messages and schedules of all agents together',
  },
  maxAttempts: {
    type: wholeNumber(1, 1000),
    default: '5',
    help: 'a message that fails or crashes its reader this often becomes a dead letter',
  },
  maxDeadLetterSize: {
    type: within(size, '1KiB'),
    default: '1GiB',
    help: "near this much, an agent's new dead letters push out its own oldest",
  },
  maxDeadLetterAge: {
    type: within(duration, '1s'),
    default: '7d',
    help: 'older dead letters are dropped',
  },
  idempotencyWindow: {
    type: within(duration, '1s'),
    default: '24h',
    help: 'how long an idempotency key is remembered',
  },
  maxIdempotencyKeys: {
    type: wholeNumber(1),
    default: '5000000',
    help: 'most idempotency keys, at about 200 bytes each; past it, a send with a new one is refused',
  },
  maxAgents: { type: wholeNumber(1), default: '100000', help: 'most agents, and most groups' },
  maxInboxes: { type: wholeNumber(1), default: '10000', help: 'most inboxes per agent' },
  maxSubscriptions: {
    type: wholeNumber(1),
    default: '10000',
    help: 'most subscriptions per agent',
  },
  maxSubscriptionsSize: {
    type: within(size, '1KiB'),
    default: '160MiB',
    help: 'most memory for all subscriptions and groups together',
  },
  maxAgentsSize: {
    type: within(size, '1KiB'),
    default: '64MiB',
    help: "most memory for all agents' attributes and further inboxes together",
  },
} satisfies SettingTable;

export type TransportSettings = Settings<typeof TRANSPORT_SETTINGS>;
