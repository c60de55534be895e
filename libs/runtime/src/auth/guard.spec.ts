import { TRANSPORT_SERVICE } from '@entente/contracts';
import { expect, it } from 'vitest';
import { testContext } from '../../test/context.js';
import { guard, localClient } from '../index.js';

it('denies even an administrator a call that has no rule', async () => {
  const { log, logs } = testContext({ folder: '' });
  const handlers = guard(
    TRANSPORT_SERVICE,
    { listGroups: () => 'groups', listAgents: () => 'agents' },
    { listGroups: 'admin' },
    undefined,
    log,
  );
  const client = localClient(TRANSPORT_SERVICE, handlers, {
    caller: { principal: 'admin', roles: ['admin'] },
  });

  expect(await client.listGroups({})).toBe('groups');
  await expect(client.listAgents({})).rejects.toMatchObject({
    code: 'PERMISSION_DENIED',
    message: 'no rule allows this call',
  });
  expect(logs).toMatchObject([{ audit: true, method: 'ListAgents', principal: 'admin' }]);
});
