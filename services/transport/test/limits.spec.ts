import { describe, expect, it } from 'vitest';
import { failsWith, note, startHub } from './harness.mjs';

const MIB = 1024 * 1024;

async function pagesOf(list) {
  const pages = [await list('')];
  while (pages.at(-1).nextPageToken) pages.push(await list(pages.at(-1).nextPageToken));
  return pages;
}

const largest = (pages) => Math.max(...pages.map((page) => JSON.stringify(page).length));

describe('a batch', () => {
  it.each([
    ['messages', { envelope: null, options: null }],
    ['settlements', { inboxId: 1, positions: [], outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' }],
  ])('may hold 10,000 %s and no more', async (field, item) => {
    const hub = await startHub();
    expect(await hub.sendBatches({ [field]: Array(10_000).fill(item) })).toHaveLength(1);
    await expect(hub.sendBatches({ [field]: Array(10_001).fill(item) })).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /10000 messages and as many settlements/),
    );
  });
});

describe('a message', () => {
  it('cannot hide its size behind a second kind of content', async () => {
    const hub = await startHub({ maxMessageSize: '1KiB' }, 'ada');
    const content = { text: 'x'.repeat(2000), data: Buffer.from('x') };
    await expect(hub.api.sendMessage({ envelope: note('ada', '', { content }) })).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /--max-message-size/),
    );
  });
});

describe('a page stays near 1 MiB', () => {
  it('of agents with large attributes', async () => {
    const hub = await startHub();
    const spec = { anonymous: false, dialect: '', attributes: { status: 'x'.repeat(16_000) } };
    const names = Array.from({ length: 300 }, (_, n) => `agent-${1000 + n}`);
    await Promise.all(names.map((name) => hub.api.registerAgent({ name, spec })));

    const pages = await pagesOf((pageToken) => hub.api.listAgents({ pageToken }));

    expect(largest(pages)).toBeLessThan(1.1 * MIB);
    expect(pages.flatMap(({ agents }) => agents.map(({ name }) => name))).toEqual(names);
  });

  it('of groups with many members', async () => {
    const hub = await startHub();
    const groups = Array.from({ length: 200 }, (_, n) => `group-${1000 + n}`);
    await Promise.all(
      Array.from({ length: 100 }, async (_, n) => {
        const agent = `${n}`.padEnd(250, 'x');
        await hub.api.registerAgent({ name: agent });
        await hub.api.joinGroups({ agent, groups });
      }),
    );

    const pages = await pagesOf((pageToken) => hub.api.listGroups({ pageToken }));

    expect(largest(pages)).toBeLessThan(1.1 * MIB);
    expect(pages.flatMap((page) => page.groups.map(({ name }) => name))).toEqual(groups);
  });
});

it('takes a batch that makes half a million copies in several commits, in order and once', async () => {
  const hub = await startHub({}, 'ada');
  const copy = (_, n) => ({
    pattern: '(tell . *)',
    id: `${n}`,
    ownCopy: true,
    partition: 0,
    partitionCount: 0,
  });
  await hub.api.subscribe({ agent: 'ada', subscriptions: Array.from({ length: 5000 }, copy) });

  const wide = { producerId: 'p', to: '', texts: Array(101).fill('') };

  const [first, next, again] = await hub.sendBatches(
    wide,
    { producerId: 'p', sequence: 2, to: 'ada', texts: ['last'] },
    wide,
  );

  const ids = [...first.results, ...next.results].map(({ receipt }) => Number(receipt.messageId));
  expect(ids).toEqual(ids.toSorted((a, b) => a - b));
  expect(again.results).toEqual(first.results);
  expect((await hub.api.listAgents({})).agents[0].waiting).toBe(505_001);
});

it('refuses new mail once all inboxes together are full, but not an answer, nor once it is read', async () => {
  const hub = await startHub({ maxMailSize: '100KiB' }, 'ada', 'bob');
  const large = 'x'.repeat(49_000);
  const full = failsWith('RESOURCE_EXHAUSTED', /--max-mail-size/);
  for (const name of ['ada', 'bob']) await hub.send(name, large);
  await hub.restart();

  await expect(hub.send('ada', 'x'.repeat(5000))).rejects.toEqual(full);
  await hub.send('ada', 'x'.repeat(5000), { inReplyTo: 'q' });
  await hub.api.purgeInbox({ agent: 'bob' });

  await hub.inTime(() => hub.send('ada', 'x'.repeat(5000)).catch(() => {})).toBeDefined();
});

it('refuses a new idempotency key at their limit, and forgets none early', async () => {
  const hub = await startHub({ maxIdempotencyKeys: '2', idempotencyWindow: '1h' }, 'ada');
  const send = (idempotencyKey, more) =>
    hub.send('ada', '', { options: { idempotencyKey, ...more } });
  const first = await send('a');
  await send('b');
  await hub.restart();

  await expect(send('c')).rejects.toEqual(
    failsWith('RESOURCE_EXHAUSTED', /--max-idempotency-keys/),
  );
  expect(await send('a')).toEqual(first);
  await send('', { releaseKey: 'b' });
  await send('c');
  await hub.inTime(() => send('d').catch(() => {}), 1_800_000).toBeDefined();
});
