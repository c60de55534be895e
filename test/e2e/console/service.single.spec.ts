import { text } from 'node:stream/consumers';
import { CONSOLE_MAILBOX, createEnvelope, textValue } from '@entente/contracts';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import { Deployment } from '../../support/deployment.js';
import { startOpenPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';

const ONE_ANSWER = { replyLabel: 'q', maxMessages: 1, maxBytes: 0 };

async function send(transport, receiver, count, content = String) {
  await transport.registerAgent({ name: receiver });
  const tell = { performative: 'tell', sender: 'ann', receiver };
  await sendAll(
    transport,
    Array.from({ length: count }, (_, n) => ({ ...tell, content: textValue(content(n)) })),
  );
}

async function sendAll(transport, drafts) {
  const messages = drafts.map((draft) => ({ envelope: createEnvelope(draft), options: null }));
  async function* batches() {
    yield { producerId: '', sequence: 1, messages, settlements: [] };
  }
  for await (const { sequence } of transport.sendBatches(batches())) if (sequence === 1) return;
}

async function watching(client, only) {
  const watch = await client.watch(only);
  onTestFinished(watch.close);
  return watch;
}

const inboxesOf = async (transport) =>
  (await transport.listInboxes({ agent: CONSOLE_MAILBOX })).inboxes;
const historyOf = async (transport) =>
  (await inboxesOf(transport)).find(({ name }) => name === 'history');
const tapsOf = async (transport) =>
  (await inboxesOf(transport)).filter(({ name }) => name.startsWith('live-'));

describe('in open mode', () => {
  let platform, connection, client;
  beforeAll(async () => {
    platform = await Deployment.create({
      secure: false,
      settings: { consoleOrigins: 'https://console.example.org/', consoleHistory: 0 },
    });
    await platform.start();
    connection = await platform.connect();
    client = new ConsoleClient(platform);
  });
  afterAll(() => {
    connection.close();
    return platform.remove();
  });

  const statusOf = async (...request) => (await client.request(...request)).resume().statusCode;

  it('serves the page under a policy that allows nothing inline or from elsewhere', async () => {
    const response = await client.request('/');
    expect(await text(response)).toContain('console.js');
    expect(response.headers['content-security-policy']).toMatch(
      /^default-src 'none'; script-src 'self';/,
    );
    expect(response.headers['content-security-policy']).not.toMatch(/unsafe|\*/);
  });

  it.each([
    [{ host: 'localhost:1', origin: 'http://localhost:1' }, 200],
    [{ host: '[::1]:1' }, 200],
    [{ host: 'console.example.org', origin: 'https://console.example.org' }, 200],
    [{ host: 'other.example.org', origin: 'http://other.example.org' }, 403],
    [{ host: 'localhost.example.org' }, 403],
    [{ origin: 'http://other.example.org' }, 403],
    [{ origin: 'http://127.0.0.1:1' }, 403],
    [{ origin: 'null' }, 403],
    [{ 'content-type': 'text/plain' }, 400],
  ])('answers a call with %o by %i', async (headers, status) => {
    expect(await statusOf('/api/getStatus', '{}', headers)).toBe(status);
  });

  it('answers probes by any host name, but not the page', async () => {
    const host = { host: 'entente.default.svc' };
    expect(await statusOf('/readyz', undefined, host)).toBe(200);
    expect(await statusOf('/', undefined, host)).toBe(403);
  });

  it('says what is wrong with a bad call', async () => {
    const failureOf = async (name, body) =>
      JSON.parse(await text(await client.request(`/api/${name}`, body))).failure.message;
    expect(await failureOf('getStatus', undefined)).toBe('a call is a POST');
    expect(await failureOf('getStatus', '{')).toBe('bad request: it is not JSON');
    expect(await failureOf('getStatus', ' '.repeat(2 ** 20 + 1))).toMatch(/at most 1024 KiB/);
    expect(await failureOf('getCommitment', '{"id":"x"}')).toMatch(/expected number.*id/s);
    expect(await failureOf('constructor', '{}')).toMatch(/no such call/);
    expect(await failureOf('sendMessage', '{"text":"(tell","waitMs":0}')).toMatch(/line 1, column/);
    const badFilter = await client.watch({ agent: '', conversation: '', pattern: 'tell' });
    expect(await badFilter.ended).toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('shows or counts every message of a flood, and misses none that a filter picks', async () => {
    const all = await watching(client);
    const picked = await watching(client, { agent: 'rare', conversation: '', pattern: '' });
    await send(connection.transport, 'busy', 6000);
    await send(connection.transport, 'rare', 3);

    await expect.poll(() => all.messages.length + all.leftOut).toBe(6003);
    expect(all.leftOut).toBeGreaterThan(3000);
    await expect.poll(() => picked.messages.map(({ summary }) => summary)).toEqual(['0', '1', '2']);
  });

  it('with no history, has traffic copied once for all pages, and only while one is open', async () => {
    const { transport } = connection;
    await expect.poll(() => tapsOf(transport)).toEqual([]);
    await send(transport, 'bob', 1);
    const pages = [await watching(client), await watching(client)];
    expect(pages[0].messages).toEqual([]);
    expect(await tapsOf(transport)).toHaveLength(1);

    for (const page of pages) page.close();
    await expect
      .poll(async () => (await inboxesOf(transport)).map(({ name }) => name))
      .toEqual(['main']);
    expect((await transport.listDeadLetters({})).deadLetters).toEqual([]);
  });

  it("has a module's registration go from its new name to the facilitator", async () => {
    const watch = await watching(client);
    await TripsClient.register(platform.kqmlPort(), 'parser');
    await expect
      .poll(() => watch.messages[0])
      .toMatchObject({ performative: 'register', from: 'parser', to: ['facilitator'] });
  });

  it('cuts a large message short, and says so', async () => {
    const watch = await watching(client);
    await send(connection.transport, 'bob', 1, () => 'x'.repeat(200_000));
    await expect.poll(() => watch.messages[0]?.fullLength).toBeGreaterThan(200_000);
    expect(watch.messages[0].kqml).toMatch(
      /^\(tell :sender ann :receiver bob :content "x{8192}…" :x-cut-short-from 2000\d\d\)$/,
    );
  });

  it('leaves no agent behind after a question that times out', async () => {
    await connection.transport.registerAgent({ name: 'mute' });
    const body = JSON.stringify({ text: '(request :receiver mute)', waitMs: 50 });
    const lines = (await text(await client.request('/api/sendMessage', body))).trim().split('\n');
    const [sent, end] = lines.map((line) => JSON.parse(line));

    expect([sent.kind, end.kind]).toEqual(['sent', 'timeout']);
    expect((await connection.transport.listAgents({ names: [sent.from] })).agents).toEqual([]);
  });

  it('makes a new sender only if its receiver exists, and never takes the name back', async () => {
    const { transport } = connection;
    await transport.registerAgent({ name: 'member' });
    await transport.joinGroups({ agent: 'member', groups: ['club'] });
    const send = async (fields) => {
      const body = JSON.stringify({ text: `(tell ${fields})`, waitMs: 0 });
      return text(await client.request('/api/sendMessage', body));
    };

    expect(await send(':sender lost :receiver nobody')).toContain('no agent or group is named');
    expect(await send(':sender guest :receiver CLUB')).toContain('"receiverCount":1');
    await transport.createInbox({ agent: 'member', inbox: 'one', spec: ONE_ANSWER });
    await send(':sender guest :receiver member :in-reply-to q');
    expect(await send(':sender late :receiver member :in-reply-to q')).toContain('full');
    const { agents } = await transport.listAgents({ names: ['lost', 'guest', 'late'] });
    expect(agents.map(({ name }) => name)).toEqual(['guest', 'late']);
  });

  it('lists what is outstanding by deadline, however late it was made', async () => {
    const { transport } = connection;
    await Promise.all(['lender', 'debtor'].map((name) => transport.registerAgent({ name })));
    const soonestMs = Date.now() + 3_600_000;
    // More than the service gives at once, with ties, and the soonest among the last.
    const deadlines = Array.from({ length: 1100 }, (_, n) => soonestMs + ((1099 - n) >> 3));
    const request = { performative: 'request', sender: 'lender', receiver: 'debtor' };
    await sendAll(
      transport,
      deadlines.map((replyByMs, n) => ({ ...request, replyWith: `q${n}`, replyByMs })),
    );
    const list = (pageToken) =>
      client.call('listCommitments', { show: 'outstanding', party: 'debtor', pageToken });
    const deadlinesIn = ({ items }) => items.map(({ dueAtMs }) => dueAtMs);
    deadlines.reverse();

    await expect.poll(async () => deadlinesIn(await list(''))).toEqual(deadlines.slice(0, 100));
    const first = await list('');
    const second = await list(first.nextPageToken);
    expect(deadlinesIn(second)).toEqual(deadlines.slice(100, 200));
    expect(new Set([...first.items, ...second.items].map(({ id }) => id)).size).toBe(200);
    expect((await list('junk')).failure.code).toBe('INVALID_ARGUMENT');
  });

  it('puts the agent of the very name first in a search', async () => {
    for (const name of ['a-pump', 'pump', 'pumps'])
      await connection.transport.registerAgent({ name });
    const { agents } = await client.call('listAgents', { search: 'Pump', offset: 0, limit: 5 });
    expect(agents.map(({ name }) => name)).toEqual(['pump', 'a-pump', 'pumps']);
  });

  it('finds an agent beyond the first 5,000 by the start of its name', async () => {
    const { transport, directory } = connection;
    const name = 'zebra-crossing';
    await send(transport, name, 2);
    await directory.registerDescription({ description: { name } });
    for (let hundred = 0; hundred < 50; hundred++)
      await Promise.all(
        Array.from({ length: 100 }, (_, n) =>
          transport.registerAgent({ name: `m${hundred}-${n}` }),
        ),
      );

    expect(await client.call('listAgents', { search: 'zebra', offset: 0, limit: 5 })).toMatchObject(
      {
        isPartial: true,
        agents: [{ name, waiting: 2 }],
      },
    );
  });

  it('has its address printed by `entente console`', async () => {
    const { stdout } = await entente(['console', '--server', 'example.org:1'], {
      ENTENTE_CREDENTIALS: '',
    }).ended;
    expect(stdout).toBe('http://example.org:8080/\n');
  });
});

describe('history', () => {
  it('keeps the latest messages within its bound, outlasts a crash, and goes when turned off', async () => {
    const platform = await startOpenPlatform({ consoleHistory: 40 });
    const { transport } = platform;
    await send(transport, 'bob', 50);
    expect((await historyOf(transport)).waiting).toBeLessThanOrEqual(40);
    await expect.poll(async () => (await historyOf(transport)).waiting).toBeLessThan(40);
    await send(transport, 'bob', 1, () => 'last');

    await platform.crash();
    await platform.start();
    const { messages, leftOut } = await watching(new ConsoleClient(platform));
    expect(messages.slice(-2).map(({ summary }) => summary)).toEqual(['39', 'last']);
    expect(messages[0].summary).not.toBe('0');
    expect(leftOut).toBe(10);

    await platform.stop();
    await platform.start({ consoleHistory: 0 });
    await expect.poll(() => historyOf(transport)).toBeUndefined();
  });

  it('deletes messages when they are too old', async () => {
    const { transport } = await startOpenPlatform({ consoleHistoryAge: '2s' });
    // On a slow machine, one may be too old before it has been counted.
    await expect
      .poll(() => send(transport, 'bob', 1).then(async () => (await historyOf(transport)).waiting))
      .toBeGreaterThan(0);
    await expect.poll(async () => (await historyOf(transport)).waiting).toBe(0);
  });
});
