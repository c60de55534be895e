// The door's /mcp.
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { generateKey, toJwks } from '@entente/identity';
import { scratchFolder } from '@entente/store/testing';
import { SignJWT } from 'jose';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { fetchAs } from '../../support/a2a.js';
import { TripsClient } from '../../support/trips-client.js';
import { tasksPlatform } from '../tasks/support.js';
import { administer, answerNext, BUILT_IN, doorUrl, GENERATIONS } from './support.js';
import { namesOf, overHttp, overStdio, textOf, tokenFor, withQuote } from './support.js';

const LIST = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/list' });

function post(deployment, { path = '/mcp', body = LIST, ...headers } = {}) {
  const accept = 'application/json, text/event-stream';
  return fetchAs(deployment)(doorUrl(deployment) + path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', accept, ...headers },
    body,
  });
}

describe('in open mode', () => {
  const settings = { maxDoorRequestSize: '64KiB' };
  beforeAll(async () => {
    const scratch = await scratchFolder();
    const input = { type: 'object', required: ['item'], properties: { item: { type: 'string' } } };
    const skill = {
      name: 'weigh',
      description: 'Weighs',
      input,
      template: '(request :content (weigh $item))',
    };
    const skills = ['scale', 'scale0', 'scale1', 'scale2'].map((agent) => ({ agent, ...skill }));
    settings.legacySkills = join(scratch.location.folder, 'skills.json');
    await writeFile(settings.legacySkills, JSON.stringify({ skills }));
    return scratch.remove;
  });
  const platform = tasksPlatform(settings, false);

  it('refuses a number that it would round', async () => {
    const { deployment } = platform;
    const json = '{"sum":0.1234567890123456789}';
    await platform.server('ledger', () => 'taken');
    await (await administer(deployment)).door.exposeAgent({ name: 'ledger' });
    const params = `{"name":"ask_agent","arguments":{"receiver":"ledger","content":${json}}}`;

    const refused = await post(deployment, {
      body: `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":${params}}`,
    });

    expect(await refused.text()).toMatch(/sum.{3}is too long to be exact/);
  });

  it.each(GENERATIONS)('serves the client %s', async (generation) => {
    const { deployment } = platform;
    const nth = GENERATIONS.indexOf(generation);
    const courier = withQuote(await platform.agent(`courier${nth}`));
    await courier
      .on('request', async (_, { progress }) => (await progress('packing'), 'sent'))
      .start();
    const scale = await TripsClient.register(deployment.kqmlPort(), `scale${nth}`);
    const { door } = await administer(deployment);
    for (const name of [courier.name, `scale${nth}`]) await door.exposeAgent({ name });
    const { call, client, errors } = await overHttp(deployment, { generation });
    await expect
      .poll(async () => namesOf((await client.listTools()).tools))
      .toContain(`scale${nth}__weigh`);
    const progress = [];

    const quoted = await call(`courier${nth}__quote`, { grams: 21 });
    const weighing = call(`scale${nth}__weigh`, { item: 'a) (exit' });
    const request = await answerNext(scale, '(grams 250)');
    const onprogress = ({ message }) => progress.push(message);
    const sent = await call('ask_agent', { receiver: courier.name }, { onprogress });

    expect(quoted.structuredContent.result).toEqual({ cents: 42 });
    expect(request).toContain(':content (weigh "a) (exit")');
    expect(textOf(await weighing)).toBe('(grams 250)');
    expect(textOf(sent)).toBe('sent');
    expect(progress).toContain('packing');
    expect(client.getNegotiatedProtocolVersion?.() ?? '2025-11-25').toBe(
      nth === 0 ? '2026-07-28' : '2025-11-25',
    );
    expect(errors).toEqual([]);
  });

  it('lets only skills through to a legacy agent unless it is raw, and nothing once it is unexposed', async () => {
    const { deployment } = platform;
    const module = await TripsClient.register(deployment.kqmlPort(), 'shell');
    const { door } = await administer(deployment);
    const { call } = await overHttp(deployment);
    const command = { receiver: 'shell', content: '(exit)', format: 'kqml' };

    await door.exposeAgent({ name: 'shell' });
    expect(await call('ask_agent', command)).toMatchObject({ isError: true });
    expect(await module.unread()).toEqual([]);

    await door.exposeAgent({ name: 'shell', isRaw: true });
    const asking = call('ask_agent', command);
    expect(await answerNext(module, 'bye')).toContain(':content (exit)');
    const { task_id } = (await asking).structuredContent;

    await door.unexposeAgent({ name: 'shell' });
    expect(textOf(await call('ask_agent', command))).toContain('no agent');
    expect(textOf(await call('get_task', { task_id }))).toContain('no longer exposed');
  });

  it("serves a legacy agent's skill on standard input and output too", async () => {
    const { call, announced } = await overStdio(platform.deployment, [], '2.6');
    const scale = await TripsClient.register(platform.deployment.kqmlPort(), 'scale');
    await expect.poll(announced).toContain('scale__weigh');

    const weighing = call('scale__weigh', { item: 'pear', idempotency_key: 'k' });

    expect(await answerNext(scale, '180')).toContain('(weigh "pear")');
    expect(textOf(await weighing)).toBe('180');
    expect(textOf(await call('scale__weigh', { item: 5 }))).toContain('item');
  });

  it('keeps spaces apart', async () => {
    const { deployment } = platform;
    await (await administer(deployment)).spaces.createSpace({ name: 'team' });
    await withQuote(await platform.agent('local', { space: 'team' })).start();
    await (await administer(deployment, 'team')).door.exposeAgent({ name: 'local' });

    const { tools, call } = await overHttp(deployment, { path: '/mcp/team' });

    expect(namesOf(tools).slice(BUILT_IN)).toEqual(['local__quote']);
    expect(textOf(await call('local__quote', { grams: 1 }))).toBe('{"cents":2}');
    expect(namesOf((await overHttp(deployment)).tools)).not.toContain('local__quote');
  });

  it.each([
    [403, 'host', { host: 'evil.example' }],
    [403, 'page', { origin: 'https://evil.example' }],
    [404, 'no space', { path: '/mcp/none' }],
    [400, 'not JSON', { body: '{' }],
    [400, 'batch', { body: `[${LIST}]` }],
    [413, '--max-door-request-size', { body: `"${'x'.repeat(70_000)}"` }],
    [415, 'application/json', { 'content-type': 'text/plain' }],
  ])('refuses with %i and "%s"', async (status, cause, request) => {
    const response = await post(platform.deployment, request);

    expect(response.status).toBe(status);
    expect((await response.json()).error.message).toContain(cause);
  });
});

describe('in secure mode', () => {
  const settings = {};
  const key = generateKey();
  let issuer;
  beforeAll(async () => {
    const server = createServer((_, response) => response.end(toJwks([key.publicKey])));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    issuer = `http://127.0.0.1:${server.address().port}`;
    const scratch = await scratchFolder();
    settings.principals = join(scratch.location.folder, 'principals.json');
    const issuers = [{ name: 'staff', issuer, audience: 'entente', jwks: issuer }];
    await writeFile(
      settings.principals,
      JSON.stringify({ issuers, principals: [{ match: 'staff:*' }] }),
    );
    return () => (server.close().closeAllConnections(), scratch.remove());
  });
  const platform = tasksPlatform(settings, true);

  it("takes an issuer's token for the doors, and none for another audience", async () => {
    const { deployment } = platform;
    await withQuote(await platform.agent('courier')).start();
    await (await administer(deployment)).door.exposeAgent({ name: 'courier' });
    const tokenTo = (aud) =>
      new SignJWT({ iss: issuer, sub: 'ann', aud })
        .setProtectedHeader({ alg: 'EdDSA', kid: key.id })
        .setExpirationTime('5m')
        .sign(key.privateKey);

    const { call } = await overHttp(deployment, {
      token: await tokenTo('entente-door'),
      generation: '1.32',
    });

    expect(textOf(await call('courier__quote', { grams: 1 }))).toBe('{"cents":2}');
    const authorization = `Bearer ${await tokenTo('entente')}`;
    expect((await post(deployment, { authorization })).status).toBe(401);
  });

  it('has `entente mcp` call under a verified name, and say why if it cannot log in', async () => {
    const { deployment } = platform;
    await platform.server('glass', ({ origin }) => `${origin.agent} ${origin.trust}`);
    const scratch = await scratchFolder();
    onTestFinished(scratch.remove);
    const [named, stranger] = await Promise.all([
      overStdio(deployment, ['--as', 'assistant'], '2.6'),
      overStdio(deployment, ['--credentials', scratch.location.folder], '2.6'),
    ]);
    const ask = async ({ call }) => textOf(await call('ask_agent', { receiver: 'glass' }));

    expect(await ask(named)).toBe('assistant verified');
    expect(await ask(stranger)).toContain('entente login');
  });

  it('challenges a caller with no good token, and says where to get one', async () => {
    const { deployment } = platform;
    const metadata = `${doorUrl(deployment)}/.well-known/oauth-protected-resource/mcp`;

    const refusals = [
      await post(deployment),
      await post(deployment, { authorization: 'Bearer x' }),
    ];

    expect(
      refusals.map(({ status, headers }) => [status, headers.get('www-authenticate')]),
    ).toEqual([
      [401, `Bearer resource_metadata="${metadata}"`],
      [401, `Bearer error="invalid_token", resource_metadata="${metadata}"`],
    ]);
    expect(await (await fetchAs(deployment)(metadata)).json()).toMatchObject({
      resource: `${doorUrl(deployment)}/mcp`,
      authorization_servers: [issuer],
      bearer_methods_supported: ['header'],
    });
  });

  it('takes a key in its own space alone, says who called, and ends with the key', async () => {
    const { deployment } = platform;
    await (await administer(deployment)).spaces.createSpace({ name: 'team' });
    const admin = await administer(deployment, 'team');
    await platform.server('mirror', ({ origin }) => `${origin.agent} ${origin.trust}`, {
      space: 'team',
    });
    await admin.door.exposeAgent({ name: 'mirror' });
    const token = await tokenFor(admin, 'partner');
    const authorization = `Bearer ${token}`;
    const { call } = await overHttp(deployment, { token });

    expect(textOf(await call('ask_agent', { receiver: 'mirror' }))).toBe('partner verified');
    expect((await post(deployment, { authorization, path: '/mcp/team' })).status).toBe(200);
    expect((await post(deployment, { authorization, path: '/mcp/default' })).status).toBe(403);

    const [{ id }] = (await admin.naming.listApiKeys({})).apiKeys;
    await admin.naming.revokeApiKey({ id });
    await expect.poll(async () => (await post(deployment, { authorization })).status).toBe(401);
  });
});
