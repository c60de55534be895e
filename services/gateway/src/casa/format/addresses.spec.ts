import { expect, it } from 'vitest';
import { cachedReadAddress, readAddress } from './addresses.js';

it('remembers an address by its text and by the host that completes it', () => {
  const read = cachedReadAddress();
  for (const host of ['10.0.0.1', '10.0.0.2', '10.0.0.1'])
    for (const raw of ['9101', 'casa://h:9101/ann', 'casa://h:9101/ann?via=g:9000'])
      expect(read('sender', raw, host)).toEqual(readAddress('sender', raw, host));
});
