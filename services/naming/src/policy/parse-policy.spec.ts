import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parsePolicy } from './parse-policy.js';

const issuer = (fields = {}) =>
  JSON.stringify({ name: 'sso', issuer: 'https://sso.example', audience: 'entente', ...fields });

it.each([
  ['principals: [', /^line 1: /],
  ['principals: []\nprincipals: []', /^line 2: .*unique/],
  ['# nothing', /empty/],
  ['- a', /^line 1: .*expected object/],
  ['principal: []', /Unrecognized key: "principal"/],
  ['principals:\n  - match: admin\n  - names: [a]', /^line 3, principals\[1\]\.match: /],
  [
    'principals:\n  - match: admin\n    names:\n      - a b',
    /^line 4, principals\[0\]\.names\[0\]: /,
  ],
  ['principals: [{ match: admin, admin: "no" }]', /principals\[0\]\.admin: /],
  ['principals: [{ match: ada }]', /can match nobody/],
  ['principals: [{ match: "sso:*" }]', /can match nobody/],
  ['principals: [{ match: "platform:*" }]', /can match nobody/],
  ...['admin', 'platform', 'token', 'kerberos', 'token:x', 'Token'].map((name) => [
    `issuers: [${issuer({ name })}]`,
    /issuers\[0\]\.name: /,
  ]),
  [`issuers: [${issuer()}, ${issuer({ name: 'other' })}]`, /issuers\[1\]\.issuer: an earlier/],
  [`issuers: [${issuer({ issuer: undefined })}]`, /issuers\[0\]\.issuer: give it, or a tokenFile/],
  [`issuers: [${issuer({ issuer: undefined, tokenFile: 'gone' })}]`, /\.issuer: ENOENT.*gone/],
  [`issuers: [${issuer({ audience: '' })}]`, /audience/],
  [`issuers: [${issuer({ issuer: 'http://sso.example' })}]`, /expected an https/],
  [`issuers: [${issuer({ jwks: 'http://127.0.0.1.example/keys' })}]`, /expected an https/],
  [
    `issuers: [${issuer({ jwks: 'https://sso.example/a', discovery: 'https://sso.example/b' })}]`,
    /not both/,
  ],
])('says where the fault is in %j', (text, message) => {
  expect(() => parsePolicy(text, '/etc')).toThrow(message);
});

it('finds files beside the configuration', () => {
  const { issuers } = parsePolicy(
    `issuers: [${issuer({ caFile: 'ca.crt', tokenFile: '/run/token' })}]`,
    '/etc/entente',
  );

  expect(issuers).toMatchObject([{ caFile: '/etc/entente/ca.crt', tokenFile: '/run/token' }]);
});

it("reads the manual's example", () => {
  const [, example] = /```yaml\n(.*?)```/s.exec(readFileSync('docs/reference/naming.md', 'utf8'));

  expect(parsePolicy(example, '/etc').issuers.map(({ name }) => name)).toEqual(['k8s', 'sso']);
});
