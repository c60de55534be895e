import { StatusError } from '@entente/contracts';
import { expect, it, vi } from 'vitest';
import { Locator } from './locator.js';

it('asks a silent platform once where a service has gone, however many calls fail', async () => {
  let answer;
  const getAddresses = vi.fn(() => new Promise((resolve) => (answer = resolve)));
  const locator = new Locator('platform:1', {}, getAddresses);
  const away = new StatusError('UNAVAILABLE', 'away');

  for (let call = 0; call < 20; call++)
    await expect(locator.recover('directory', 'old:1', away, {})).rejects.toBe(away);
  answer({ addresses: { directory: 'new:1' } });

  await expect.poll(() => locator.addressOf('directory')).toBe('new:1');
  expect(getAddresses).toHaveBeenCalledOnce();
});
