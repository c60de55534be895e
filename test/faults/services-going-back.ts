// Takes the store back under the directory, the proxy and legacy agents, and checks that they carry on.
import { connect, type Agent } from '@entente/agent';
import { openAccess } from '@entente/client';
import type { WriteNodeResponse } from '@entente/contracts';
import { expect, onTestFinished } from 'vitest';
import type { Deployment } from '../support/deployment.js';
import { jatlitePorts } from '../support/dialect-platform.js';
import { freePort } from '../support/free-port.js';
import { JatliteClient } from '../support/jatlite-client.js';
import { TripsClient } from '../support/trips-client.js';
import type { Snapshot } from './going-back.js';

const SOON = { timeout: 15_000 };

export async function startWithJatlite(deployment: Deployment): Promise<void> {
  onTestFinished(() => deployment.remove());
  for (const { settings } of deployment.gateways) {
    settings.jatliteRegistrarPort = await freePort();
    settings.jatliteRouterPort = await freePort();
  }
  await deployment.start();
}

/** @param keepsConnections Whether the gateway runs on, so that legacy agents never hang up. */
export async function checkServicesCarryOn(
  deployment: Deployment,
  snapshot: Snapshot,
  keepsConnections: boolean,
): Promise<void> {
  const access = await openAccess(deployment.access);
  onTestFinished(() => access.close());
  const { directory, state, proxy, transport } = access;
  const start = async (name: string): Promise<{ agent: Agent; heard: string[] }> => {
    const agent = await connect({ name, ...deployment.access, onError() {} });
    onTestFinished(() => agent.close({ graceMs: 200 }));
    const heard: string[] = [];
    await agent.on('tell', ({ text }) => void heard.push(text)).start();
    await expect.poll(() => isOnline(name), SOON).toBe(true);
    return { agent, heard };
  };
  const isOnline = async (name: string): Promise<boolean> =>
    (await directory.getDescription({ name })).description!.online;
  const write = (text: string, expectedVersion?: number): Promise<WriteNodeResponse> =>
    state.writeNode({ agent: 'early', name: 'n', data: Buffer.from(text), expectedVersion });
  const cursor = async (): Promise<number> => (await directory.searchDescriptions({})).cursor;

  await proxy.protectAgent({ name: 'early', casaKey: Buffer.alloc(16, 1) });
  const early = await start('early');
  await write('kept');
  let jatlite = await JatliteClient.join(jatlitePorts(deployment), 'Ada');
  const goBack = await snapshot();

  const late = await start('late');
  const notices: string[] = [];
  await late.agent.commitments.onNotice(({ state }) => notices.push(state), ['cancelled']);
  const trips = await TripsClient.register(
    deployment.kqmlPort(),
    'module',
    '(tell &key :content (news . *))',
  );
  const lostVersion = (await write('lost')).node!.version;
  await proxy.rotateSigningKey({ name: 'early' });
  await early.agent.lifecycle.suspend();
  await expect.poll(() => early.agent.lifecycle.isSuspended, SOON).toBe(true);
  const lostCursor = await cursor();

  await goBack();

  await expect.poll(() => isOnline('late'), SOON).toBe(true);
  await expect.poll(() => early.agent.lifecycle.isSuspended, SOON).toBe(false);
  expect(await cursor()).toBeGreaterThan(lostCursor);
  const watch = directory.watchDescriptions({ cursor: lostCursor })[Symbol.asyncIterator]();
  await expect(watch.next()).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });

  await expect.poll(() => write('new').then(() => true), SOON).toBe(true);
  await expect(write('stale', lostVersion)).rejects.toMatchObject({ code: 'ABORTED' });

  await late.agent.send({ receiver: 'early', content: 'signed' });
  await expect.poll(() => early.heard, SOON).toEqual(['signed']);
  const cancelOne = async (): Promise<string[]> => {
    const { id } = await late.agent.commitments.create({
      creditor: 'late',
      action: 'x',
      shared: false,
    });
    await late.agent.commitments.designate(id, 'cancelled');
    return notices;
  };
  await expect.poll(cancelOne, SOON).toContain('cancelled');
  await late.agent.lifecycle.suspend();
  await expect.poll(() => late.agent.lifecycle.isSuspended, SOON).toBe(true);

  if (!keepsConnections) jatlite = await JatliteClient.reconnect(jatlitePorts(deployment), 'Ada');
  await early.agent.send({ receiver: 'Ada', content: 'numbered' });
  const number = Number(/:message-number (\d+)/.exec(await jatlite.next())![1]);
  expect(number).toBeLessThan(2 ** 31);
  jatlite.send(`(delete-message :receiver Router :content ${number})`);
  const waiting = async (): Promise<number> =>
    (await transport.getWatermark({ agent: 'Ada' })).waiting;
  await expect.poll(waiting, SOON).toBe(0);

  if (!keepsConnections) return;
  const publish = async (): Promise<number> =>
    (await early.agent.send('(tell :content (news 1))')).receiverCount;
  await expect.poll(publish, SOON).toBe(1);
  expect(await trips.next()).toContain('(news 1)');
}
