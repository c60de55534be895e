import { PROCESS_MEMORY } from '@entente/runtime';
import { describe, expect, it, onTestFinished } from 'vitest';
import { RowBuffer, RowBuffers } from '../src/delivery/row-buffer.js';
import { failsWith, startHub, texts } from './harness.mjs';

const MIB = 2 ** 20;
const LARGE = 'x'.repeat(MIB / 4);
const { outgoing } = PROCESS_MEMORY;
const NAMES = ['ada', 'bob', 'Cy'];

function takeAllMemory() {
  const share = outgoing.share();
  share.resize(1024 * MIB);
  onTestFinished(() => share.release());
  return share;
}

const readBy = (request) => async (hub, agent) => (await hub.open(agent, request)).take();
const READS = {
  'a sole reader': readBy({}),
  'a pool': readBy({ mode: 'READ_MODE_SHARED' }),
  'a pull': async (hub, agent) => (await hub.api.pullMessages({ agent })).deliveries,
  'a peek': (hub, agent) => hub.peek(agent),
  'a list of dead letters': async (hub, agent) => {
    await hub.api.unregisterAgent({ name: agent });
    return (await hub.api.listDeadLetters({ agent })).deadLetters;
  },
};

it.each(Object.keys(READS))('has %s wait for memory, while small mail passes', async (kind) => {
  const hub = await startHub({}, 'ada', 'bob');
  await hub.send('ada', LARGE);
  await hub.send('bob', 'small');
  const hog = takeAllMemory();

  const large = READS[kind](hub, 'ada');
  await expect.poll(() => outgoing.waitingCount, { interval: 1 }).toBe(1);
  expect(texts(await READS[kind](hub, 'bob'))).toEqual(['small']);
  hog.release();

  expect(texts(await large)).toEqual([LARGE]);
  await expect.poll(() => outgoing.usedBytes, { interval: 1 }).toBe(0);
});

it('takes a reader that hangs up out of the queue for memory', async () => {
  const hub = await startHub({}, 'ada');
  const reader = await hub.open('ada');
  takeAllMemory();
  await hub.send('ada', LARGE);
  await expect.poll(() => outgoing.waitingCount, { interval: 1 }).toBe(1);

  await reader.crash();

  expect(outgoing.waitingCount).toBe(0);
});

it("empties the oldest readers' buffers when all hold too much, and counts shared mail once", () => {
  const all = new RowBuffers();
  const fill = (sharedEntries) =>
    Array.from({ length: 4 }, () => {
      const buffer = new RowBuffer(all);
      buffer.append({ first: 1, entries: [], bytes: 10 * MIB, sharedEntries });
      return buffer;
    }).map(({ bytes }) => bytes / MIB);

  expect(fill([])).toEqual([10, 10, 10, 10]);
  expect(fill(undefined)).toEqual([0, 0, 10, 10]);
});

describe('a large broadcast', () => {
  async function copiesStored(hub) {
    const [{ count }] = await hub.sql(`SELECT count(*) AS count FROM (
      SELECT data FROM transport.mail UNION ALL SELECT data FROM transport.dead_letters
      UNION ALL SELECT data FROM transport.shared_bodies) AS bodies WHERE length(data) > 1000`);
    return count;
  }
  const receivers = (mail) => mail.map(({ message }) => message.envelope.receiver);

  it('is stored once, as mail and as dead letters, and names each receiver', async () => {
    const hub = await startHub({}, ...NAMES);
    await hub.send('', LARGE, { options: { broadcast: true } });
    await hub.restart();
    for (const name of NAMES)
      expect(receivers(await READS['a sole reader'](hub, name))).toEqual([name]);
    expect(await copiesStored(hub)).toBe(1);

    for (const name of NAMES) await hub.api.unregisterAgent({ name });
    const letters = await hub.deadLetters();
    expect([receivers(letters), await copiesStored(hub)]).toEqual([NAMES, 1]);

    await hub.api.registerAgent({ name: 'ada' });
    await hub.api.replayDeadLetters({ ids: [letters[0].id] });
    await hub.api.dropDeadLetters({ ids: letters.map(({ id }) => id) });
    expect(await hub.waiting('ada')).toEqual([LARGE]);
    expect(await hub.sql('SELECT id FROM transport.shared_bodies')).toEqual([]);
  });

  it('is stored once when it finds many inboxes full', async () => {
    const hub = await startHub({ maxMailboxMessages: '1' }, ...NAMES);
    await hub.send('', 'first', { options: { broadcast: true } });
    await hub.send('', LARGE, { options: { broadcast: true } });

    const letters = await hub.deadLetters();
    expect([receivers(letters), await copiesStored(hub)]).toEqual([NAMES, 1]);
    expect(texts(letters)).toEqual([LARGE, LARGE, LARGE]);
  });
});

describe('what is held in memory for routing', () => {
  const subscribe = (hub, id) =>
    hub.api.subscribe({
      agent: 'ada',
      subscriptions: [
        {
          id,
          pattern: `(tell &key :content (${id} ${'word '.repeat(20)}))`,
          partition: 0,
          partitionCount: 0,
        },
      ],
    });

  it('has a total limit for subscriptions and groups, and opens when it is over it', async () => {
    const hub = await startHub({}, 'ada');
    await subscribe(hub, 'old');
    hub.flags = { maxSubscriptionsSize: '2KiB' };
    await hub.restart();
    const full = failsWith('RESOURCE_EXHAUSTED', /--max-subscriptions-size/);

    await subscribe(hub, 'old');
    await expect(subscribe(hub, 'new')).rejects.toEqual(full);
    await expect(hub.api.defineGroup({ name: 'team' })).rejects.toEqual(full);
    await expect(hub.api.joinGroups({ agent: 'ada', groups: ['team'] })).rejects.toEqual(full);
    await hub.api.unsubscribe({ agent: 'ada', ids: ['old'] });
    await hub.api.joinGroups({ agent: 'ada', groups: ['team'] });
  });

  it('has a total limit for attributes and inboxes', async () => {
    const hub = await startHub({ maxAgentsSize: '1KiB' }, 'ada');
    const attributes = { note: 'x'.repeat(400) };
    const full = failsWith('RESOURCE_EXHAUSTED', /--max-agents-size/);
    await hub.api.updateAgent({ name: 'ada', attributes });

    await expect(hub.api.registerAgent({ name: 'bob', spec: { attributes } })).rejects.toEqual(
      full,
    );
    await expect(hub.api.createInbox({ agent: 'ada', inbox: 'more' })).rejects.toEqual(full);
    await hub.api.registerAgent({ name: 'bob' });
    await expect(hub.api.updateAgent({ name: 'bob', attributes })).rejects.toEqual(full);
  });
});
