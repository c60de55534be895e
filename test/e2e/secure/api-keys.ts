import { connect } from '@entente/agent';
import { openConnection } from '@entente/client';
import { expect, it, onTestFinished } from 'vitest';
import { entente } from '../../support/programs.js';
import { agentWith, inboxOf, securePlatform } from './support.js';

/** The same tests for either shape. They are always in secure mode, so no other suite repeats them. */
export function testApiKeys() {
  // A pass lasts as long as a credential, so streams here outlive several.
  const platform = securePlatform({ credentialLifetime: '3s' });

  async function command(...args) {
    const ended = await entente([...args, '--json'], platform.deployment.env).ended;
    expect(ended.status, ended.stderr).toBe(0);
    return JSON.parse(ended.stdout);
  }

  const issue = async (name, more) =>
    (await platform.admin()).createApiKey({ name, allowsGrpc: true, ...more });

  /** A reader on each transport replica, with that one header. Each gives its next mail, or its error. */
  async function readers(agent, key) {
    const { server, ca } = platform.deployment;
    const all = [];
    for (const address of server.split(',')) {
      const sign = async () => ({ authorization: `Bearer ${key}` });
      const { transport, close } = openConnection(address, { tls: { ca }, sign });
      onTestFinished(close);
      await transport.registerAgent({ name: agent });
      const stream = transport.receiveMessages({ agent, inbox: `on ${address}`, create: {} });
      await stream.next();
      const reader = { transport };
      reader.ended = (async () => {
        while (!(await stream.next()).done);
      })().catch((error) => (reader.error = error));
      all.push(reader);
    }
    return all;
  }

  it('lets an agent and the command line work by a key alone, until that is revoked', async () => {
    const { key, id } = await command('keys', 'create', 'ada', '--grpc', '--label', 'first');
    const reach = { ...platform.reach(), apiKey: key };
    const ada = await agentWith({ ...reach, name: 'ada', onError() {} });
    const mail = await inboxOf(ada);
    const env = { ...platform.deployment.env, ENTENTE_API_KEY: key };

    const sent = await entente(['send', '(tell :receiver ada :content (hi))'], env).ended;

    expect(sent).toMatchObject({ status: 0 });
    await expect.poll(() => mail).toMatchObject([{ origin: { principal: 'token:ada' } }]);
    await expect(connect({ ...reach, name: 'bob' })).rejects.toThrow('is for the name ada');
    await expect(ada.delegate({ to: 'bob', permissions: ['send'] })).rejects.toThrow('API key');
    expect(await command('keys', 'list', 'ada')).toMatchObject([{ id, label: 'first' }]);
    await command('keys', 'revoke', key);
    await ada.closed;
    await expect(connect(reach)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(platform.deployment.stderr()).not.toContain(key.slice(-64));
  });

  it('keeps streams open across renewals and new signing keys, and cuts only those of a key that ends', async () => {
    const [kept, revoked] = [await issue('bob'), await issue('bob')];
    const brief = await issue('cy', { ttlMs: 4500 });
    const [keptReaders, briefReaders] = [
      await readers('bob', kept.key),
      await readers('cy', brief.key),
    ];
    const { key } = await issue('dan');
    const ofName = await readers('dan', key);
    await (await platform.admin()).rotateKeys({});

    for (const { ended } of briefReaders)
      expect(await ended).toMatchObject({
        code: 'UNAUTHENTICATED',
        message: 'the API key has expired',
      });
    expect(Date.now()).toBeGreaterThanOrEqual(brief.apiKey.expiresAtMs);
    await (await platform.admin()).revokeApiKey({ id: revoked.apiKey.id });
    await (await platform.admin()).revokeName({ name: 'dan' });
    for (const { ended } of ofName) expect((await ended).code).toBe('UNAUTHENTICATED');
    expect(keptReaders.filter(({ error }) => error)).toEqual([]);

    await (await platform.admin()).revokeApiKey({ id: kept.apiKey.id });
    for (const { ended, transport } of keptReaders) {
      expect((await ended).code).toBe('UNAUTHENTICATED');
      await expect(transport.listGroups({})).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    }
  });

  it('is good only in its space, which its holder need not name, and ends with the space', async () => {
    await command('spaces', 'create', 'shop');
    const { key } = await command('keys', 'create', 'till', '--grpc', '--space', 'shop');
    const [{ transport, ended }] = await readers('till', key);

    const { agents } = await transport.listAgents({ names: ['till', 'bob'] });

    expect(agents.map(({ name }) => name)).toEqual(['till']);
    expect(await command('keys', 'list')).not.toContainEqual(
      expect.objectContaining({ name: 'till' }),
    );
    await command('spaces', 'delete', 'shop', '--yes');
    await ended;
    await command('spaces', 'create', 'shop');
    await expect
      .poll(() => transport.listGroups({}).catch(({ code }) => code))
      .toBe('UNAUTHENTICATED');
  });

  it('limits wrong guesses by address', async () => {
    const { server, ca } = platform.deployment;
    let guesses = 0;
    const sign = async () => ({ authorization: `Bearer entente_key_${guesses++}` });
    const { transport, close } = openConnection(server, { tls: { ca }, sign });
    onTestFinished(close);

    await expect
      .poll(() => transport.listGroups({}).catch(({ code }) => code), { interval: 1 })
      .toBe('RESOURCE_EXHAUSTED');

    await readers('eve', (await issue('eve')).key);
  });
}
