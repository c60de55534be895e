import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const commits = async (hub) => (await hub.sql('SELECT revision FROM transport.head'))[0].revision;

describe.each([
  ['another has claimed the log', "token = 'another'"],
  ['the head is not as its last commit left it', 'revision = revision + 1'],
])('an owner, when %s,', (_, change) => {
  it('writes nothing, ends its streams, and opens the log anew', async () => {
    const hub = await startHub({}, 'ada');
    const reader = await hub.open('ada');
    await hub.sql(`UPDATE transport.head SET ${change}`);

    await expect(hub.send('ada', 'deposed')).rejects.toEqual(
      failsWith('UNAVAILABLE', /another replica/),
    );

    expect(await reader.ended).toEqual(failsWith('UNAVAILABLE'));
    expect(reader.received).toEqual([]);
    await hub.send('ada', 'after');
    expect(await hub.waiting('ada')).toEqual(['after']);
  });
});

it('answers no read from memory once another has claimed the log', async () => {
  const hub = await startHub({}, 'ada');
  await hub.sql("UPDATE transport.head SET token = 'another'");
  await expect(hub.agentNames()).rejects.toEqual(failsWith('UNAVAILABLE', /another replica/));
});

it('wakes a pull for mail that comes later in its own commit', async () => {
  const hub = await startHub({}, 'ada');

  const pulling = hub.api.pullMessages({ agent: 'ada', waitMs: 60_000 });
  await hub.send('ada', 'just after');

  expect(texts((await pulling).deliveries)).toEqual(['just after']);
});

it('leases in the commit that brings the mail, or that makes room for it', async () => {
  const hub = await startHub({}, 'pool');
  const member = await hub.open('pool', { mode: 'READ_MODE_SHARED', maxMessages: 1 });
  const before = await commits(hub);

  await hub.sendBatches({ to: 'pool', texts: ['1', '2'] });
  await member.settle(await member.take());

  expect(texts(await member.take())).toEqual(['2']);
  expect((await commits(hub)) - before).toBe(2);
});

it("keeps an inbox's size true, whether or not it knows the rows that it deletes", async () => {
  const hub = await startHub({}, 'ada');
  const size = async () => (await hub.api.listInboxes({ agent: 'ada' })).inboxes[0].bytes;
  const stored = async () =>
    (await hub.sql('SELECT bytes FROM transport.mail')).reduce((sum, row) => sum + row.bytes, 0);
  await hub.sendBatches({ to: 'ada', texts: ['backlog', 'in one row'] });
  const reader = await hub.open('ada', { maxMessages: 5 });
  for (const text of ['a', 'bb', 'ccc', 'unsent', 'likewise']) await hub.send('ada', text);
  const mail = await reader.take(5);

  for (const index of [3, 0, 4, 1]) {
    await reader.settle([mail[index]]);
    expect(await size()).toBe(await stored());
  }
  await hub.api.purgeInbox({ agent: 'ada' });

  expect([await size(), await stored()]).toEqual([0, 0]);
});

it('stores control characters at their own size', async () => {
  const hub = await startHub({}, 'ada');
  await hub.send('ada', '\u0001'.repeat(10_000));
  const [{ size }] = await hub.sql('SELECT length(data) AS size FROM transport.mail');
  expect(size).toBeGreaterThan(10_000);
  expect(size).toBeLessThan(10_100);
});
