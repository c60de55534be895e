import { connect } from '@entente/agent';
import { scratchDatabase } from '@entente/store/testing';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { startPlatform } from '../support/platform.js';
import { Postgres } from '../support/postgres.js';
import { TripsClient } from '../support/trips-client.js';

const status = ({ settings }, path) =>
  fetch(`http://127.0.0.1:${settings.httpPort}${path}`).then(
    (response) => response.status,
    () => 0,
  );

async function agentOn(server, name) {
  const agent = await connect({ name, server });
  onTestFinished(() => agent.close({ graceMs: 0 }));
  return agent;
}

it('starts in any order, and rides out a restart of the database', async () => {
  const postgres = await Postgres.create();
  onTestFinished(() => postgres.remove());
  const deployment = await Deployment.create({ serverUrl: postgres.url });
  onTestFinished(() => deployment.crash());
  await postgres.stop('orderly');

  const starts = [];
  for (const group of [deployment.gateways, deployment.transports]) {
    starts.push(...group.map((replica) => replica.start()));
    for (const replica of group)
      await expect.poll(() => replica.stderr).toContain('waiting for the database');
    expect([await status(group[0], '/healthz'), await status(group[0], '/readyz')]).toEqual([
      200, 503,
    ]);
  }
  await postgres.start();
  await Promise.all(starts);
  const module = await TripsClient.register(deployment.kqmlPort(), 'module');
  const agent = await agentOn(deployment.server, 'ada');

  await postgres.stop('crash');
  for (const replica of deployment.replicas)
    await expect.poll(() => status(replica, '/readyz')).toBe(503);
  const sent = agent.send('(tell :receiver module :content (meanwhile))');
  await postgres.start();

  await sent;
  expect(await module.next()).toContain('(meanwhile)');
  for (const replica of deployment.replicas)
    await expect.poll(() => status(replica, '/readyz')).toBe(200);
});

it('answers through one replica a question asked through another, and carries on when either dies', async () => {
  const platform = await startPlatform();
  const [first, second] = platform.server.split(',');
  await (await agentOn(first, 'near')).on('request', ({ text }) => `near ${text}`).start();
  await (
    await agentOn(platform.server, 'roaming')
  )
    .on('request', ({ text }) => `roaming ${text}`)
    .start();
  expect((await (await agentOn(second)).ask({ receiver: 'near', content: 'hello' })).text).toBe(
    'near hello',
  );
  const asker = await agentOn(platform.server);

  for (const replica of platform.transports) {
    await replica.end('SIGKILL');
    expect((await asker.ask({ receiver: 'roaming', content: 'still there' })).text).toBe(
      'roaming still there',
    );
    await platform.start();
  }
});

it.each(['transport', 'gateway'])('refuses a %s schema newer than it knows', async (schema) => {
  const platform = await startPlatform();
  await platform.crash();
  const [replica] = platform[`${schema}s`];
  const client = new pg.Client(replica.settings.databaseUrl);
  await client.connect();
  await client.query(`INSERT INTO ${schema}.migrations VALUES (999)`).finally(() => client.end());

  await expect(replica.start()).rejects.toThrow(
    /exited with 1: [^]*has format 999.*run a newer release/,
  );
});

it('runs as one process on PostgreSQL too', async () => {
  const { location, remove } = await scratchDatabase();
  onTestFinished(remove);
  const platform = await startPlatform({ databaseUrl: location.url }, 'single');
  const module = await TripsClient.register(platform.kqmlPort(), 'module');
  await module.close();
  await expect
    .poll(async () => (await platform.transport.listAgents({})).agents)
    .toMatchObject([{ connected: false }]);
  await (await agentOn(platform.server, 'ada')).send('(tell :receiver module :content (kept))');

  await platform.crash();
  await platform.start();

  expect(await (await TripsClient.register(platform.kqmlPort(), 'module')).next()).toContain(
    '(kept)',
  );
});
