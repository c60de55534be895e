import { CLIENT_SERVICES, isServiceMailbox } from '@entente/contracts';
import { expect, it } from 'vitest';
import { SERVICES } from './index.js';

it('lists each service after those that it calls', () => {
  const served = [];
  for (const { name, calls, contracts } of SERVICES) {
    for (const peer of calls) expect(served, name).toContain(CLIENT_SERVICES[peer]);
    served.push(...contracts);
  }
});

it('gives a service only mailboxes that are reserved, and none to two', () => {
  const mailboxes = SERVICES.flatMap(({ rights }) => rights?.mailboxes ?? []);

  expect(mailboxes).toEqual([...new Set(mailboxes)].filter(isServiceMailbox));
});
