import {
  duration,
  text,
  wholeNumber,
  within,
  type Settings,
  type SettingTable,
} from '@entente/runtime';

export const NAMING_SETTINGS = {
  principals: {
    type: text('file'),
    default: '',
    help: 'YAML or JSON file of OIDC issuers, and of the names that principals may take',
  },
  credentialLifetime: {
    type: within(duration, '2s', '30d'),
    default: '1h',
    help: 'how long a credential is good before it must be renewed',
  },
  keyRotation: {
    type: within(duration, '1m'),
    default: '30d',
    help: 'how often the key that signs credentials is replaced',
  },
  keyIdle: {
    type: within(duration, '1m'),
    default: '30d',
    help: "logins and names' keys that are unused for this long are dropped",
  },
  kerberosService: {
    type: text('service'),
    default: 'entente',
    help: 'the SERVICE or SERVICE@HOST that Kerberos tickets must be for',
  },
  maxLoginFailures: {
    type: wholeNumber(1),
    default: '20',
    help: 'most failed logins of one kind from one address in a minute',
  },
  maxDelegationLifetime: {
    type: within(duration, '1s', '365d'),
    default: '24h',
    help: 'longest that a delegation may last',
  },
  maxApiKeyLifetime: {
    type: within(duration, '1s', '3650d'),
    default: '365d',
    help: 'longest that an API key may last',
  },
  maxNames: {
    type: wholeNumber(1),
    default: '100000',
    help: 'most verifiable names, logins, join tokens and API keys, of each in each space',
  },
  maxPerPrincipal: {
    type: wholeNumber(1),
    default: '10000',
    help: 'most names, logins, delegations and API keys of one principal, of each',
  },
  maxKeys: {
    type: wholeNumber(1, 10_000),
    default: '256',
    help: 'most API keys per name, and most bound keys, past which the least recently used is dropped',
  },
  maxNameEvents: {
    type: wholeNumber(1),
    default: '100000',
    help: 'how many changes to names are kept for watchers',
  },
} satisfies SettingTable;

export type NamingSettings = Settings<typeof NAMING_SETTINGS>;
