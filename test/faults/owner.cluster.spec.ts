import { openConnection } from '@entente/client';
import { createEnvelope, textValue, valueText } from '@entente/contracts';
import pg from 'pg';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { closeNetwork, layNetwork, ownersOf } from '../support/transport-network.js';

let deployment, network, databaseUrl;

beforeAll(async () => {
  deployment = await Deployment.create({ shape: 'cluster', secure: false });
  ({ databaseUrl } = deployment.transports[0].settings);
  network = await layNetwork(deployment);
  await Promise.all(deployment.transports.map((replica) => replica.start()));
});

afterAll(async () => {
  await deployment?.remove();
  closeNetwork(network);
});

const readiness = async (replica) => (await deployment.get(replica, '/readyz')).status;

/** The owner and the other, each with a client of its own, and a new agent to send to. */
async function roles(name) {
  for (const replica of deployment.transports)
    await expect.poll(() => readiness(replica)).toBe(200);
  await expect.poll(() => ownersOf(deployment)).toHaveLength(1);
  const [first] = await ownersOf(deployment);
  const [owner, other] = [first, deployment.transports.find((one) => one !== first)].map(
    (replica) => {
      const { transport, close } = openConnection(`127.0.0.1:${replica.settings.grpcPort}`);
      onTestFinished(close);
      const envelope = (text) =>
        createEnvelope({ performative: 'tell', receiver: name, content: textValue(text) });
      return {
        replica,
        transport,
        ...network.get(replica),
        send: (text) =>
          transport.sendMessage({ envelope: envelope(text) }).then(
            () => 'sent',
            ({ code }) => code,
          ),
        waiting: async () =>
          (await transport.peekInbox({ agent: name })).deliveries.map(({ message }) =>
            valueText(message.envelope.content),
          ),
      };
    },
  );
  await owner.transport.registerAgent({ name });
  return { owner, other };
}

it('stores nothing of a commit that arrives after its owner has been replaced', async () => {
  const { owner, other } = await roles('ada');
  await owner.send('before');

  owner.database.silence();
  const stale = owner.send('stale');
  await expect.poll(() => other.send('after')).toBe('sent');
  await expect.poll(() => readiness(owner.replica)).toBe(503);
  owner.database.mend();

  expect(await stale).toBe('UNAVAILABLE');
  await expect.poll(owner.waiting).toEqual(['before', 'after']);
  expect(await ownersOf(deployment)).toEqual([other.replica]);
});

it('takes over from a frozen owner whose transaction has the head locked', async () => {
  const { owner, other } = await roles('bob');
  owner.replica.signal('SIGSTOP');
  onTestFinished(() => owner.replica.signal('SIGCONT'));
  // It stands for a commit of which the server has had only the first part.
  const client = new pg.Client(databaseUrl).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  await client.query('BEGIN; UPDATE transport.head SET next_id = next_id');

  await expect.poll(() => other.send('meanwhile')).toBe('sent');
  owner.replica.signal('SIGCONT');

  await expect.poll(owner.waiting).toEqual(['meanwhile']);
});

it('keeps an owner that only its peers cannot reach, and they say why they are not ready', async () => {
  const { owner, other } = await roles('cy');

  owner.peers.silence();
  await expect
    .poll(() => other.replica.stderr)
    .toMatch(/cannot be reached at .*--advertise-replica/);

  expect([await readiness(other.replica), await other.send('refused')]).toEqual([
    503,
    'UNAVAILABLE',
  ]);
  expect([await readiness(owner.replica), await owner.send('direct')]).toEqual([200, 'sent']);
  owner.peers.mend();
  await expect.poll(other.waiting).toEqual(['direct']);
  expect(await ownersOf(deployment)).toEqual([owner.replica]);
});

it('frees the inboxes that were being read through a replica that has frozen', async () => {
  const { owner, other } = await roles('di');
  const isRead = async () =>
    (await owner.transport.listAgents({ names: ['di'] })).agents[0].connected;
  await other.transport.receiveMessages({ agent: 'di' })[Symbol.asyncIterator]().next();
  expect(await isRead()).toBe(true);

  other.replica.signal('SIGSTOP');
  onTestFinished(() => other.replica.signal('SIGCONT'));

  await expect.poll(isRead).toBe(false);
});
