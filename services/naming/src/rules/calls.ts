import type { NamingHandlers } from '@entente/contracts';
import type { Rules } from '@entente/runtime';

export const NAMING_RULES: Rules<NamingHandlers> = {
  createPlainName: 'any credential',
  login: 'anyone',
  loginWithKerberos: 'anyone',
  renewCredential: 'anyone',
  createJoinToken: 'admin',
  createName: 'any credential',
  getName: 'any credential',
  listNames: 'admin or service',
  releaseName: 'any credential',
  revokeName: 'admin',
  watchNames: 'admin or service',
  delegate: 'any credential',
  revokeDelegation: 'any credential',
  createOneTimeId: 'any credential',
  verify: 'any credential',
  getKeys: 'anyone',
  rotateKeys: 'platform admin',
  watchTrust: 'service',
  setSpaces: 'service',
};
