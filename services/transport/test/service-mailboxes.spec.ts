import { COMMITMENT_MAILBOX as agent } from '@entente/contracts';
import { expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const subscriptions = [
  { pattern: '(* . *)', id: '', allTraffic: true, partition: 0, partitionCount: 0 },
];
const callerOf = (service, roles = ['service']) => ({
  id: `platform:${service}`,
  name: '',
  serial: 0,
  principal: `platform:${service}`,
  trustLevel: 0,
  roles,
});

it.each([
  ['open', (service) => ({ service })],
  [
    'secure',
    (service) => ({ service, caller: callerOf(service, service ? undefined : ['admin']) }),
  ],
])("keeps a service's mailbox to that service, in %s mode", async (_, from) => {
  const hub = await startHub({}, 'ada');
  const owner = hub.apiFor(from('commitment'));
  const others = [hub.apiFor(from('gateway')), hub.apiFor(from(undefined))];
  for (const other of others)
    await expect(other.registerAgent({ name: agent.toUpperCase() })).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /belongs to the platform/),
    );
  await owner.registerAgent({ name: agent });
  await owner.subscribe({ agent, subscriptions });

  await hub.send('', 'to all', { options: { broadcast: true } });

  await expect(hub.send(agent, 'direct')).rejects.toEqual(failsWith('NOT_FOUND'));
  for (const other of others)
    for (const call of ['pullMessages', 'purgeInbox', 'deleteInbox', 'unsubscribe'])
      await expect(other[call]({ agent })).rejects.toEqual(failsWith('PERMISSION_DENIED'));
  const { deliveries } = await owner.pullMessages({ agent });
  expect(texts(deliveries)).toEqual(['to all']);
  expect(deliveries[0].message.addressing).toBe('ADDRESSING_COPY');
  expect(await hub.agentNames()).toEqual(['ada']);
  expect((await hub.api.listInboxes({})).inboxes).toMatchObject([{ agent: 'ada' }]);
  expect(await hub.context.metrics.metrics()).toContain('entente_backlog_messages 1\n');
});
