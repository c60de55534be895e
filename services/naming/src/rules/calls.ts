import type { NamingHandlers } from '@entente/contracts';
import type { Rules } from '@entente/runtime';

export const NAMING_RULES: Rules<NamingHandlers> = {
  createPlainName: 'any credential',
  login: 'anyone',
  loginWithKerberos: 'anyone',
  renewCredential: 'anyone',
  createLogin: 'any credential',
  createJoinToken: 'admin',
  createName: 'any credential',
  getName: 'any credential',
  listNames: 'admin or service',
  releaseName: 'any credential',
  revokeName: 'admin',
  reserveName: 'service',
  watchNames: 'admin or service',
  delegate: 'any credential',
  revokeDelegation: 'any credential',
  createOneTimeId: 'any credential',
  verify: 'any credential',
  createApiKey: 'any credential',
  listApiKeys: 'any credential',
  revokeApiKey: 'any credential',
  checkBearer: 'service',
  checkStanding: 'service',
  listIssuers: 'service',
  getKeys: 'anyone',
  rotateKeys: 'platform admin',
  watchTrust: 'service',
  setSpaces: 'service',
};

/** An API key can leak by being seen, so it must not lead to any other way in. */
export const OPEN_TO_API_KEYS: readonly string[] = [
  'createPlainName',
  'getName',
  'verify',
] satisfies (keyof NamingHandlers)[];
