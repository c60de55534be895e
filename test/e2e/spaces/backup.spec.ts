import { join } from 'node:path';
import { connect } from '@entente/agent';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../../support/deployment.js';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { callIn, createSpace } from './support.js';

function storeFlags({ transports }) {
  const { data, databaseUrl } = transports[0].settings;
  return databaseUrl ? ['--database-url', databaseUrl] : ['--data', data];
}

async function asKeeper({ access }, space, work) {
  const agent = await connect({ ...access, name: 'keeper', space });
  return work(agent).finally(() => agent.close());
}

const fill = (platform, space) =>
  asKeeper(platform, space, async (agent) => {
    await agent.send({ receiver: 'keeper', content: `mail of ${space}` });
    await agent.state.put('bytes', Buffer.from([0, 255, ...Buffer.from(space)]));
  });

async function expectFilled(platform, space, as = space) {
  const { deliveries } = await callIn(platform, space).transport.peekInbox({ agent: 'keeper' });
  expect(deliveries.map(({ message }) => message.envelope.content.text)).toEqual([`mail of ${as}`]);
  expect(await asKeeper(platform, space, ({ state }) => state.get('bytes'))).toEqual(
    Buffer.from([0, 255, ...Buffer.from(as)]),
  );
}

const succeeds = async (...args) =>
  expect(await entente(args).ended).toMatchObject({ status: 0, stderr: '' });

// In the cluster shape, the whole copy goes into PostgreSQL, and the one space comes out of it.
it('backs up all spaces together, and one by itself to a new name', async () => {
  const scratch = await scratchFolder();
  onTestFinished(scratch.remove);
  const [whole, one] = ['whole', 'one'].map((name) => join(scratch.location.folder, name));
  const source = await startPlatform({}, 'single', { secure: false });
  await createSpace(source, 'red', { quotas: { agents: 9 } });
  for (const space of ['default', 'red']) await fill(source, space);

  await succeeds('backup', whole, ...storeFlags(source));
  const target = await Deployment.create({ secure: false, directory: true, replicas: 1 });
  onTestFinished(() => target.remove());
  await succeeds('restore', whole, ...storeFlags(target));
  await target.start();

  for (const space of ['default', 'red']) await expectFilled(target, space);
  expect((await callIn(target).spaces.getSpace({ name: 'red' })).space.quotas.agents).toBe(9);

  await succeeds('backup', one, '--space', 'red', ...storeFlags(target));
  const taken = await entente(['restore', one, '--space', 'red', ...storeFlags(target)]).ended;
  expect(taken.stderr).toContain('there is a space red already');
  await succeeds('restore', one, '--space', 'copy', ...storeFlags(target));

  await expectFilled(target, 'copy', 'red');
});
