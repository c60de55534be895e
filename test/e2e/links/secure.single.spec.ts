import { describe, expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { gate } from '../sdk/support.js';
import { history, untilState } from '../tasks/support.js';
import { outsideAgent } from './outside-agent.js';
import { linksPlatform } from './support.js';

const platform = linksPlatform({ doorAllow: '127.0.0.1' }, true);

describe('a link in secure mode', () => {
  it('takes no name that is held, and keeps its own until it is unlinked', async () => {
    const outside = await platform.link('partner');
    const holder = await platform.agent('holder');
    const { door, directory, naming } = await platform.admin();
    await expect(door.linkAgent({ name: 'holder', url: outside.url })).rejects.toMatchObject({
      code: 'ALREADY_EXISTS',
    });
    await expect(platform.agent('PARTNER')).rejects.toThrow('belongs to a link');
    await expect(naming.createApiKey({ name: 'partner' })).rejects.toThrow(
      'partner is a linked agent',
    );
    await expect(
      directory.controlAgent({ name: 'partner', command: 'LIFECYCLE_COMMAND_QUIT' }),
    ).rejects.toThrow('it is a link');
    const module = await TripsClient.connect(platform.deployment.kqmlPort());
    module.send('(register :name partner)');
    await expect.poll(() => platform.deployment.stderr()).toContain('is not a TRIPS module');
    await module.close();

    const reply = await holder.ask({ receiver: 'partner', content: 'x' });
    expect(reply.origin).toEqual({ agent: 'partner', trust: 'asserted', dialect: 'a2a' });
    expect(await holder.directory.get('partner')).toMatchObject({
      verified: false,
      skills: [{ name: 'echo' }],
    });
    await door.unlinkAgent({ name: 'partner' });
    await platform.server('partner', () => 'native');
    expect((await holder.ask({ receiver: 'partner' })).text).toBe('native');
  });

  it('dials nothing that the operator has not allowed, whatever a card says', async () => {
    const outside = await outsideAgent();
    const { door } = await platform.admin();
    const elsewhere = await outsideAgent(undefined, { host: '127.0.0.2' });
    await expect(door.linkAgent({ name: 'far', url: elsewhere.url })).rejects.toThrow(
      '--door-allow',
    );
    const supportedInterfaces = [{ url: `${elsewhere.url}a2a`, protocolBinding: 'JSONRPC' }];
    outside.intercept = (_, response) => response.json({ supportedInterfaces });
    await expect(door.linkAgent({ name: 'far', url: outside.url })).rejects.toThrow('--door-allow');
    expect(elsewhere.requests).toEqual([]);
  });

  it("reaches another space's agent by an API key, through the platform's own door", async () => {
    const home = await platform.admin();
    await home.spaces.createSpace({ name: 'shop' });
    const shop = await platform.admin('shop');
    const clerk = await platform.agent('clerk', { space: 'shop' });
    const skill = { name: 'greet', description: 'Greets its caller' };
    await clerk.skill(skill, ({ origin }) => `hello ${origin.agent}`).start();
    const { url } = (await shop.door.exposeAgent({ name: 'clerk' })).exposure;
    const { key: secret } = await shop.naming.createApiKey({ name: 'neighbour' });

    const { skills } = await home.door.linkAgent({ name: 'their-clerk', url, secret });

    expect(skills).toEqual(['greet']);
    const asker = await platform.agent('visitor');
    const reply = await asker.ask({ receiver: 'their-clerk', skill: 'greet', content: 'hi' });
    expect(reply).toMatchObject({ text: 'hello neighbour', origin: { trust: 'asserted' } });
  });

  it('follows its task through kill -9, and keeps a conversation in order', async () => {
    const measured = gate();
    const outside = await platform.link('tailor', async ({ text, isAnswer, set }) => {
      if (isAnswer || text === 'next') return text;
      set('WORKING', 'measuring');
      await measured.opened;
      set('INPUT_REQUIRED', 'Which colour?');
    });
    const asker = await platform.agent('customer');
    const start = (content) =>
      asker.tasks.start({ receiver: 'tailor', conversationId: 'c', content });
    const [task, next] = [await start('a coat'), await start('next')];
    for await (const { message } of task.updates()) if (message?.text === 'measuring') break;
    // The id of this one's task is not stored, so it alone is sent again.
    const mute = await platform.link('mute');
    const ids = [];
    mute.intercept = ({ body }, _, next) =>
      (!body?.params?.message || ids.push(body.params.message.messageId) > 1) && next();
    const unanswered = await asker.tasks.start({ receiver: 'mute', content: 'x' });
    await expect.poll(() => ids).toHaveLength(1);

    await platform.deployment.crash();
    await platform.deployment.start();
    await expect.poll(() => outside.methods()).toContain('SubscribeToTask');
    expect(outside.messages).toHaveLength(1);
    measured.open();
    await untilState(task, 'input-required');
    await next.result();
    await task.answer('red');
    expect(await history(task)).toEqual([
      ...['submitted a coat', 'working', 'working measuring', 'input-required Which colour?'],
      ...['working red', 'completed red'],
    ]);
    expect(outside.messages.map(({ parts }) => parts[0].text)).toEqual(['a coat', 'next', 'red']);
    expect((await unanswered.result()).text).toBe('echo x');
    expect(ids).toEqual([ids[0], ids[0]]);
    expect(new Set(outside.messages.map(({ contextId }) => contextId)).size).toBe(1);
  });
});
