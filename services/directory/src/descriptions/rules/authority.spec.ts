import { expect, it } from 'vitest';
import { checkMayControl } from './authority.js';
import { newEntry } from './entry.js';

const caller = (trustLevel, more = {}) => ({ id: 'caller', trustLevel, roles: [], ...more });
const agent = (trustLevel) => newEntry('ann', { id: 'ann', serial: 1, trustLevel });
const delegate = (...permissions) =>
  caller(0, { delegation: { holder: { id: 'ann' }, permissions } });

it.each([
  ['a higher level', caller(3), agent(2), true],
  ['an equal level', caller(2), agent(2), true],
  ['a lower level', caller(1), agent(2), false],
  ['level 0, over level 0', caller(0), agent(0), false],
  ['level 1, over a legacy agent', caller(1), newEntry('scale'), true],
  ['level 0, over a legacy agent', caller(0), newEntry('scale'), false],
  ['any level, over one that is unknown', caller(9), agent(undefined), false],
  ['the agent itself', caller(0, { id: 'ann' }), agent(0), true],
  ['an administrator', caller(0, { roles: ['admin'] }), agent(9), true],
  ['a delegate that may manage', delegate('manage'), agent(9), true],
  ['a delegate that may send', delegate('send'), agent(9), false],
])('judges the authority of %s', (_, who, entry, isAllowed) => {
  const check = expect(() => checkMayControl(who, entry));
  (isAllowed ? check.not : check).toThrow(/takes trust level|only its maker/);
});
