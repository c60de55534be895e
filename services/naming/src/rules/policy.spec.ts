import { describe, expect, it } from 'vitest';
import { parsePolicy } from '../policy/parse-policy.js';
import { homeOf, standingOf } from './policy.js';

const policyOf = (...principals) =>
  parsePolicy(
    JSON.stringify({
      issuers: [{ name: 'k8s', issuer: 'https://k8s.example', audience: 'entente' }],
      principals,
    }),
    '/etc',
  );
const account = (namespace, name = 'worker') => `k8s:system:serviceaccount:${namespace}:${name}`;
const standing = (policy, principal, name) =>
  standingOf(policy, { principal, space: name && { name, id: 'id' } });

describe('a rule with $1 for its space', () => {
  const policy = policyOf({ match: account('*', '*'), space: '$1', names: ['*'], admin: true });

  it('gives each namespace its own space, and no standing elsewhere', () => {
    expect(homeOf(policy, account('shop'))).toBe('shop');
    expect(standing(policy, account('shop'), 'shop').roles).toEqual(['admin']);
    for (const other of ['bank', undefined])
      expect(standing(policy, account('shop'), other)).toMatchObject({
        isAdmitted: false,
        roles: [],
      });
  });

  it.each(['default', 'Not a name', ''])('admits nobody of the namespace %j', (namespace) => {
    expect(standing(policy, account(namespace)).isAdmitted).toBe(false);
  });
});

it("keeps the rules for a space's token principal from its namesakes", () => {
  const policy = policyOf(
    { match: 'token:ann', admin: true },
    { match: 'token:bob', space: 'shop', admin: true },
  );

  expect(standing(policy, 'token:ann', 'shop').roles).toEqual([]);
  expect(standing(policy, 'token:bob').roles).toEqual([]);
  expect(standing(policy, 'token:bob', 'shop').roles).toEqual(['admin']);
});

it('lets the first rule that matches choose the space, and ignores the rules for others', () => {
  const policy = policyOf(
    { match: account('shop'), space: 'shop' },
    { match: 'k8s:*', admin: true },
  );

  expect(standing(policy, account('shop'), 'shop')).toMatchObject({ isAdmitted: true, roles: [] });
  expect(standing(policy, account('shop')).isAdmitted).toBe(false);
});

it.each([
  ['A b', 'expected the name of a space'],
  ['$2', 'no "*" for $2'],
])('refuses the space %j', (space, message) => {
  expect(() => policyOf({ match: 'k8s:*', space })).toThrow(message);
});
