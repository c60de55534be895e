import { Identity } from '@entente/client/secure';
import { expect, it, onTestFinished } from 'vitest';
import { agentWith, securePlatform } from './support.js';

const platform = securePlatform({}, { directory: true });

const agentOf = async (principal, name = principal) =>
  agentWith({ ...(await platform.invite(principal)), name, onError() {} });

it("keeps an agent's state from its delegate and from an administrator", async () => {
  const [ann, aide] = [await agentOf('ann'), await platform.invite('aide')];
  await ann.state.putStream('diary', ['secret']);
  await agentWith({ ...aide, name: 'aide' });
  const delegation = await ann.delegate({ to: 'aide', permissions: ['send', 'read', 'manage'] });
  const delegate = await agentWith({ ...aide, delegation });
  const admin = await Identity.open(platform.deployment.access, undefined);
  onTestFinished(() => admin.close());

  const attempts = [
    delegate.state.get('diary'),
    admin.clients.state.readNode({ agent: 'ann', name: 'diary' }),
  ];

  for (const { reason } of await Promise.allSettled(attempts))
    expect(reason).toMatchObject({ code: 'PERMISSION_DENIED' });
  await expect(platform.agent('ann')).rejects.toThrow('ann');
  expect(String(await ann.state.get('diary'))).toBe('secret');
});

it('gives a later holder of the name nothing', async () => {
  await (await agentOf('bea')).state.put('diary', 'secret');

  await (await platform.admin()).revokeName({ name: 'bea' });

  expect(await (await agentOf('be', 'bea')).state.list()).toEqual([]);
});
