import { describe, expect, it } from 'vitest';
import { allowedAt, allowedServer, inNetworks, network, plainAddress } from './network.js';

describe('networks', () => {
  const isAdmitted = inNetworks(['10.1.0.0/16', '192.0.2.7', 'fd00::/8'].map(network.parse));

  it.each([
    ['10.1.255.3', true],
    ['10.2.0.1', false],
    ['192.0.2.7', true],
    ['192.0.2.8', false],
    ['fd12::1', true],
    ['::1', false],
    ['example.org', false],
    ['', false],
  ])('admits %j: %s', (address, verdict) => expect(isAdmitted(address)).toBe(verdict));

  it.each(['localhost', '10.0.0.0/33', '::/129', '10.0.0.0/', '10.0.0/8'])(
    'refuses the setting %s',
    (text) => expect(() => network.parse(text)).toThrow('such as 10.0.0.0/8'),
  );

  it('sees the IPv4 peer behind an IPv6 listener', () => {
    expect(plainAddress('::ffff:10.1.0.9')).toBe('10.1.0.9');
    expect(plainAddress('fd12::1')).toBe('fd12::1');
  });
});

it.each([
  ['10.1.0.0/16', '10.1.2.3', 80, true],
  ['10.1.0.0/16:25', '10.1.2.3', 80, false],
  ['[fd00::/8]:25', 'fd00::5', 25, true],
  ['fd00::5:25', 'fd00::5', 25, false],
])('the allow-list %s admits %s port %i: %s', (entry, address, port, verdict) => {
  expect(allowedAt([allowedServer.parse(entry)], port)?.(address) ?? false).toBe(verdict);
});
