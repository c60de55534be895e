import {
  duration,
  listOf,
  network,
  size,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const PROXY_SETTINGS = {
  authoriserNetworks: {
    type: listOf(network),
    default: '127.0.0.0/8,::1',
    help: "networks in which the proxy may call an agent's authoriser",
  },
  proxyKeyLifetime: {
    type: within(duration, '1h'),
    default: '30d',
    help: "how long a protected agent's mail is signed with one key",
  },
  denialRetention: {
    type: within(duration, '1s'),
    default: '30d',
    help: "how long a denial stays in the proxy's audit",
  },
  maxDenials: {
    type: wholeNumber(1),
    default: '1000000',
    help: "most denials in the proxy's audit",
  },
  maxDenialsSize: {
    type: within(size, '1KiB'),
    default: '128MiB',
    help: 'most that those denials may take up',
  },
  maxProxyQuestionsSize: {
    type: within(size, '1KiB'),
    default: '128MiB',
    help: "most that the proxy remembers of protected agents' questions, for the reply rule",
  },
} satisfies SettingTable;

export type ProxySettings = Settings<typeof PROXY_SETTINGS>;
