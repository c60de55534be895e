// The data is in fixtures/data-0.1.0, whose README says how it was written.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { connect } from '@entente/agent';
import { openAccess } from '@entente/client';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { Deployment, IS_CLUSTER } from '../support/deployment.js';
import { jatlitePorts } from '../support/dialect-platform.js';
import { freePort } from '../support/free-port.js';
import { JatliteClient } from '../support/jatlite-client.js';
import { entente, ROOT } from '../support/programs.js';

/** As when it was written, so that nothing has expired whatever the date. */
const FOR_AGES = {
  maxDeadLetterAge: '36500d',
  idempotencyWindow: '36500d',
  commitmentRetention: '36500d',
  denialRetention: '36500d',
};

async function load(fixture, { data, databaseUrl }) {
  const unpack = (name) => gunzipSync(readFileSync(join(fixture, name)));
  if (databaseUrl) {
    const client = new pg.Client(databaseUrl);
    await client.connect();
    // These lines are psql's own commands.
    const sql = String(unpack('dump.sql.gz')).replace(/^\\(un)?restrict .*$/gm, '');
    await client.query(sql).finally(() => client.end());
  } else {
    for (const name of readdirSync(fixture).filter((one) => one.endsWith('.gz')))
      writeFileSync(join(data, name.slice(0, -'.gz'.length)), unpack(name));
  }
}

describe.each(['open', 'secure'])('the data that 0.1.0 wrote in %s mode', (mode) => {
  const fixture = join(
    ROOT,
    'fixtures/data-0.1.0',
    `${IS_CLUSTER ? 'postgres' : 'sqlite'}-${mode}`,
  );
  const told = JSON.parse(readFileSync(join(fixture, 'told.json'), 'utf8'));
  let platform;

  beforeAll(async () => {
    const services = { directory: true, commitment: true, proxy: true, replicas: 1 };
    platform = await Deployment.create({
      settings: FOR_AGES,
      secure: mode === 'secure',
      ...services,
    });
    platform.gateways[0].settings.jatliteRegistrarPort = await freePort();
    platform.gateways[0].settings.jatliteRouterPort = await freePort();
    await load(fixture, platform.transports[0].settings);
    await platform.start();
  });
  afterAll(() => platform?.remove());

  async function agent(name) {
    const one = await connect({ name, ...platform.access });
    onTestFinished(() => one.close({ graceMs: 200 }));
    return one;
  }

  async function mailOf(reader) {
    const mail = [];
    await reader.on('tell', (message) => void mail.push(message)).start();
    return mail;
  }

  async function command(...args) {
    const { status, stdout, stderr } = await entente([...args, '--json'], platform.env).ended;
    expect(status, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  if (mode === 'secure')
    it('has its names, with the same holders', async () => {
      expect(told.names.map(({ name }) => name)).toContain('bob');
      expect(await command('names', 'list')).toMatchObject(told.names);
    });

  if (mode === 'secure')
    it('can give one of those an API key, which finds its state', async () => {
      const { key: apiKey } = await command('keys', 'create', 'bob', '--grpc');
      const bob = await connect({ name: 'bob', ...platform.access, apiKey });
      onTestFinished(() => bob.close({ graceMs: 200 }));

      expect(await bob.state.getProperty('runs')).toBe(3);
    });

  it('has its directory entries', async () => {
    expect(await (await agent('ada')).directory.get('bob')).toMatchObject({
      type: 'shop',
      attributes: { town: 'Bath' },
    });
  });

  it('has its waiting mail, groups, subscriptions and idempotency keys', async () => {
    const ada = await agent('ada');

    const again = await ada.send(
      { receiver: 'bob', content: 'once' },
      { idempotencyKey: 'order-1' },
    );
    await ada.send({ receiver: 'traders', content: 'to the group, later' });
    await ada.send('(tell :content (price 2))');

    expect(again).toMatchObject(told.receipt);
    const mail = await mailOf(await agent('bob'));
    const read = ({ sender, addressing, contentType, content, text }) => [
      sender,
      addressing,
      contentType,
      contentType === 'kqml' ? text : content,
    ];
    await expect
      .poll(() => mail.map(read))
      .toEqual([
        ['ada', 'direct', 'text', 'é😀 "\0"'],
        ['ada', 'direct', 'json', { list: [1, null] }],
        ['ada', 'direct', 'bytes', Buffer.from([0, 255])],
        ['ada', 'direct', 'kqml', '(a "b")'],
        ['ada', 'direct', 'none', undefined],
        ['ada', 'group', 'text', 'to the group'],
        ['ada', 'subscription', 'kqml', '(price 1)'],
        ['ada', 'direct', 'text', 'once'],
        ['ada', 'group', 'text', 'to the group, later'],
        ['ada', 'subscription', 'kqml', '(price 2)'],
      ]);
  });

  it('has its dead letters', async () => {
    expect(await command('dead-letters', 'list', '--agent', 'bob')).toMatchObject([
      { detail: expect.stringContaining('not wanted'), message: { content: 'unwanted' } },
    ]);
  });

  it('has its saved state', async () => {
    const { state } = await agent('bob');

    expect(await state.get('journal')).toEqual(Buffer.alloc(70_000, Buffer.from([0, 1, 255])));
    expect(await state.getProperty('runs')).toBe(3);
  });

  it('has its open and ended commitments, and can end the open one', async () => {
    const { commitments } = await agent('ada');
    const listed = [];
    for await (const one of commitments.list({ creditor: 'ada', debtor: 'bob' })) listed.push(one);

    expect(listed).toContainEqual(expect.objectContaining({ state: 'fulfilled' }));
    expect(listed.filter(({ id }) => id === told.promise)).toMatchObject([
      { state: 'perform-action', dueAt: new Date('2100-01-01') },
    ]);
    const { id, messageId } = listed.find(({ state }) => state === 'fulfilled');
    const access = await openAccess(platform.access);
    onTestFinished(() => access.close());
    const found = await access.commitments.listCommitments({ filter: { messageIds: [messageId] } });
    expect(found.commitments).toMatchObject([{ id }]);
    await command('commitments', 'cancel', String(told.promise), '--as', 'ada');
    expect(await commitments.get(told.promise)).toMatchObject({ state: 'cancelled' });
  });

  it('has its protections, with their rules and audit', async () => {
    const [ada, eve] = [await agent('ada'), await agent('eve')];

    await eve.send({ receiver: 'vault', content: 'kept out again' });
    await ada.send({ receiver: 'vault', content: 'let in again' });

    const mail = await mailOf(await agent('vault'));
    await expect.poll(() => mail.map(({ text }) => text)).toEqual(['let in', 'let in again']);
    expect(await command('proxy', 'audit', 'vault')).toMatchObject([
      { rule: 'no-eve' },
      { rule: 'no-eve' },
    ]);
  });

  it('has its JATLite accounts, with their mail', async () => {
    const client = await JatliteClient.reconnect(jatlitePorts(platform), 'Jat', 'secret');

    expect(await client.take()).toContain('stored');
  });
});
