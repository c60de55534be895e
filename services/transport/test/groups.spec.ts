import { expect, it } from 'vitest';
import { startHub } from './harness.mjs';

const namesIn = async (hub, request = {}) =>
  (await hub.api.listGroups(request)).groups.map(({ name }) => name);

it('ends a group that was only joined with its last member, and keeps the others', async () => {
  const hub = await startHub({}, 'ada', 'bob');
  const groups = ['defined', 'left', 'parent', 'shared'];
  await hub.api.joinGroups({ agent: 'ada', groups });
  await hub.api.joinGroups({ agent: 'bob', groups: ['shared'] });
  await hub.api.defineGroup({ name: 'defined' });
  await hub.api.defineGroup({ name: 'child', parent: 'parent' });
  await hub.api.registerAgent({ name: 'old', spec: { dialect: 'trips', attributes: {} } });
  await hub.api.joinGroups({ agent: 'old', groups: ['legacy'] });
  await hub.restart();

  await hub.api.leaveGroups({ agent: 'ada', groups });
  expect(await namesIn(hub)).toEqual(['child', 'defined', 'legacy', 'parent', 'shared']);
  for (const name of ['bob', 'old']) await hub.api.unregisterAgent({ name });
  expect(await namesIn(hub)).toEqual(['child', 'defined', 'legacy', 'parent']);
});

it('keeps a group for those who could not make it again', async () => {
  const hub = await startHub();
  const as = (name, serial, more) =>
    hub.apiFor({ caller: { id: name, name, serial, principal: name, roles: [], ...more } });
  const callers = {
    root: as('root', 1, { roles: ['admin'] }),
    ada: as('ada', 2, { names: ['a-*'] }),
    bob: as('bob', 3, { names: [] }),
  };
  const joined = { root: ['staff'], ada: ['a-alone', 'a-guests'], bob: ['a-guests'] };
  for (const [agent, groups] of Object.entries(joined)) {
    await callers[agent].registerAgent({ name: agent });
    await callers[agent].joinGroups({ agent, groups });
  }

  for (const [agent, groups] of Object.entries(joined))
    await callers[agent].leaveGroups({ agent, groups });

  expect(await namesIn(hub)).toEqual(['a-guests', 'staff']);
});

it("lists just some agents' groups, with those above them", async () => {
  const hub = await startHub({}, 'ada', 'bob');
  await hub.api.defineGroup({ name: 'all' });
  await hub.api.defineGroup({ name: 'night', parent: 'all' });
  await hub.api.joinGroups({ agent: 'ada', groups: ['night'] });
  await hub.api.joinGroups({ agent: 'bob', groups: ['night', 'day'] });

  expect((await hub.api.listGroups({ members: ['ADA', 'nobody'] })).groups).toEqual([
    { name: 'all', parent: '', members: [] },
    { name: 'night', parent: 'all', members: ['ada'] },
  ]);
});

it('pages in order while groups come and go', async () => {
  const hub = await startHub();
  for (const name of ['d', 'B', 'f']) await hub.api.defineGroup({ name });
  const { nextPageToken: pageToken } = await hub.api.listGroups({ pageSize: 1 });

  for (const name of ['e', 'a', 'c']) await hub.api.defineGroup({ name });
  for (const name of ['B', 'd']) await hub.api.deleteGroup({ name });

  expect(await namesIn(hub, { pageToken })).toEqual(['c', 'e', 'f']);
});
