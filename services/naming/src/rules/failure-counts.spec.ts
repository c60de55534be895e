import { expect, it } from 'vitest';
import { FailureCounts, peerOf } from './failure-counts.js';

it('forgets the oldest peer when it is full, and refuses no new one', () => {
  const counts = new FailureCounts(1);
  for (let peer = 0; peer <= 20_000; peer++) counts.add(String(peer), 0);

  expect(['0', '1', '20000', 'new'].map((peer) => counts.waitMs(peer, 0))).toEqual([
    0, 60_000, 60_000, 0,
  ]);
});

it.each([
  ['192.0.2.1', '192.0.2.1'],
  ['::ffff:192.0.2.1', '192.0.2.1'],
  ['2001:db8:0:1:a:b:c:d', '2001:db8:0:1'],
  ['[2001:0DB8:0:1::7]', '2001:db8:0:1'],
  ['2001:db8::1:a:b:c:d', '2001:db8:0:1'],
  ['fe80::1%eth0', 'fe80:0:0:0'],
])('counts %s as %s', (address, peer) => {
  expect(peerOf(address)).toBe(peer);
});
