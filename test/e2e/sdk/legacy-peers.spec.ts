import { kqml, RejectMessage } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { ENTENTE } from '../../support/replica.js';
import { TripsClient } from '../../support/trips-client.js';
import { node } from '../../support/programs.js';
import { sharedPlatform } from './support.js';

const platform = sharedPlatform();

const module = (name, ...patterns) =>
  TripsClient.register(platform.deployment.kqmlPort(), name, ...patterns);

it('asks a TRIPS module by subscription, and takes a tell whose label is in upper case', async () => {
  const scale = await module('scale', '(request &key :content (weigh . *))');
  const agent = await platform.agent();

  const answer = agent.ask({ content: kqml`(weigh ${'red apple'})` });
  const [, sender, label] = /:sender (\S+) :reply-with (\S+) /.exec(await scale.next());
  scale.send(`(tell :receiver ${sender} :in-reply-to ${label} :content (w :g 250))`.toUpperCase());

  expect((await answer).kqml.get('g').text).toBe('250');
});

it('publishes to a TRIPS module, which is sent nothing that it did not ask for', async () => {
  const ticker = await platform.agent('ticker');
  await ticker.start();
  const trader = await module('trader');
  const publish = () => ticker.publish(kqml`(price ibm 1)`);

  trader.send('(monitor :receiver ticker :reply-with m1 :content (price ibm ?x))');

  await expect.poll(publish).toMatchObject({ reached: 'all' });
  expect(await trader.next()).toMatch(/^\(tell .*:in-reply-to m1 :content \(price ibm 1\)\)$/);
  trader.send('(discard :receiver ticker :in-reply-to m1)');
  expect(await trader.next()).toMatch(/^\(eos /);
  expect(await publish()).toMatchObject({ subscribers: 0 });
});

it('tells a TRIPS module only once that its question was rejected', async () => {
  const picky = await platform.agent('picky');
  picky.on('request', () => Promise.reject(new RejectMessage('not today')));
  await picky.on('ask-one', () => 'fine').start();
  const asker = await module('asker');

  asker.send('(request :receiver picky :reply-with q1 :content (work))');
  expect(await asker.next()).toMatch(/^\(error .*:sender picky .*not today/);
  asker.send('(ask-one :receiver picky :reply-with q2 :content (mood))');

  expect(await asker.next()).toContain(':in-reply-to q2');
  expect(await platform.deadLetters('picky')).toHaveLength(1);
});

// In secure mode, a verifiable name displaces a legacy agent at once.
describe('in open mode', () => {
  const open = sharedPlatform({}, false);

  it("takes a TRIPS module's name and mail only once the module has gone", async () => {
    const old = await TripsClient.register(open.deployment.kqmlPort(), 'parser', '(parse . *)');
    const successor = await open.agent('parser');
    const seen = [];
    successor.on('tell', ({ text }) => seen.push(text));
    const listen = [ENTENTE, 'listen', '--as', 'parser'];

    await expect(successor.start()).rejects.toThrow('in use by a TRIPS agent');
    expect((await node(listen, open.deployment.env).ended).stderr).toContain(
      'in use by a TRIPS agent',
    );
    await successor.send({ performative: 'parse' });
    expect(await old.next()).toMatch(/^\(parse /);

    await old.close();
    await expect.poll(async () => (await open.inboxes('parser'))[0].readers).toBe(0);
    await successor.send({ receiver: 'parser', content: 'held' });
    await successor.start();

    await expect.poll(() => seen).toEqual(['held']);
    const [{ spec }] = (await open.transport.listAgents({ names: ['parser'] })).agents;
    expect(spec.dialect).toBe('');
    expect(spec.holdMs).toBeUndefined();
  });
});
