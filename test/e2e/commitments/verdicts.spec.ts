import {
  createEnvelope,
  PLATFORM_ORIGIN,
  sendOptions,
  TRANSPORT_SERVICE,
} from '@entente/contracts';
import { localClient } from '@entente/runtime';
import { describe, expect, it } from 'vitest';
import { fromService } from '../../support/services.js';
import { startWorld, stateOf } from './harness.mjs';

const recordOf = (world, debtor = 'bob') => world.api.getDebtorRecord({ debtor });
const by = (agent, more) => ({ agent, trust: 'TRUST_ASSERTED', dialect: 'trips', ...more });
const debts = (world) =>
  world.poll(async () => (await world.list()).map((one) => `${one.debtor} ${stateOf(one)}`).sort());

/** Sends with an origin, as only a service may. */
function relay(world, origin, performative, sender, receiver, fields) {
  const service = sender === 'facilitator' ? 'directory' : 'gateway';
  const transport = localClient(TRANSPORT_SERVICE, world.hub.handlers, fromService(service));
  const envelope = createEnvelope({ performative, sender, receiver, ...fields });
  return transport.sendMessage({ envelope, options: sendOptions({ origin }) });
}

describe('a stream', () => {
  it('has its allowance again at each answer, from its debtor alone', async () => {
    const world = await startWorld();
    const replyByMs = world.clock.now() + 1000;
    for (const replyWith of ['steady', 'stalled', 'helped'])
      await world.send('stream-all', 'ann', 'bob', { replyWith, replyByMs });

    for (let answer = 0; answer < 4; answer++) {
      world.clock.advance(900);
      await world.send('tell', 'bob', 'ann', { inReplyTo: 'steady' });
      await world.send('tell', 'cy', 'ann', { inReplyTo: 'helped' });
      if (answer === 0) await world.send('tell', 'bob', 'ann', { inReplyTo: 'stalled' });
      if (answer === 1) await world.restart();
    }
    await world.send('eos', 'bob', 'ann', { inReplyTo: 'steady' });

    await world.poll().toEqual({ steady: 'fulfilled', stalled: 'violated', helped: 'violated' });
    expect((await world.list())[1].endedAtMs).toBe(replyByMs + 900);
    expect((await world.api.getCommitment({ id: 1 })).history).toHaveLength(2);
  });

  it('has it too when it is brokered', async () => {
    const world = await startWorld();
    const directory = localClient(TRANSPORT_SERVICE, world.hub.handlers, fromService('directory'));
    await directory.registerAgent({ name: 'facilitator' });
    await relay(world, by('ann'), 'stream-all', 'facilitator', 'bob', { replyWith: 's' });

    for (const performative of ['tell', 'tell', 'eos']) {
      world.clock.advance(50_000);
      await world.send(performative, 'bob', 'facilitator', { inReplyTo: 's' });
    }

    await world.poll().toEqual({ s: 'fulfilled' });
  });
});

describe('a question with no deadline', () => {
  it('is kept whenever it is answered, as is the work that is agreed for it', async () => {
    const world = await startWorld();
    for (const [performative, replyWith] of [
      ['request', 'ask'],
      ['stream-all', 'stream'],
      ['request', 'work'],
    ])
      await world.send(performative, 'ann', 'bob', { replyWith, noDeadline: true });
    await world.send('agree', 'bob', 'ann', { inReplyTo: 'work' });
    await world.send('tell', 'bob', 'ann', { inReplyTo: 'stream' });
    world.clock.advance(600_000);

    await world.reply('ask');
    await world.send('eos', 'bob', 'ann', { inReplyTo: 'stream' });
    await world.send('inform', 'bob', 'ann', { inReplyTo: 'work' });

    await world.poll(() => recordOf(world)).toMatchObject({ kept: 4, late: 0, broken: 0 });
  });

  it('is cancelled once its asker, or the inbox that asked, has gone', async () => {
    const world = await startWorld({}, undefined, (one) => (one.isOpenMode = true));
    const [live, dead] = ['ask-00000000000000aa', 'ask-00000000000000bb'];
    await world.transport.createInbox({ agent: 'ann', inbox: live });
    for (const [asker, replyWith] of [
      ['ann', `${live}-1`],
      ['ann', `${dead}-1`],
      ['cy', 'q'],
    ])
      await world.send('request', asker, 'bob', { replyWith, noDeadline: true });
    await world.poll(() => world.list()).toHaveLength(3);
    await world.transport.unregisterAgent({ name: 'cy' });

    world.clock.advance(60_000);

    await world
      .poll()
      .toEqual({ [`${live}-1`]: 'perform-action', [`${dead}-1`]: 'cancelled', q: 'cancelled' });
  });
});

it('gives a question that is asked again the later deadline', async () => {
  const world = await startWorld();
  await world.ask('q', 1000);
  await world.ask('q', 5000);
  world.clock.advance(2000);
  await world.reply('q');

  await debts(world).toEqual(['bob fulfilled']);
});

it('counts an error or a failure apart from the kept, and a refusal among them', async () => {
  const world = await startWorld();
  for (const label of ['reply', 'sorry', 'error', 'failure']) {
    await world.ask(label);
    await world.send(label, 'bob', 'ann', { inReplyTo: label });
  }

  await world.poll(() => recordOf(world)).toMatchObject({ kept: 2, failed: 2, broken: 0 });
  expect(await world.states({ mask: ['failed'] })).toEqual({
    error: 'fulfilled',
    failure: 'fulfilled',
  });
  expect(await world.context.metrics.metrics()).toMatch(/^entente_commitments_failed_total 2$/m);
});

describe('who may answer', () => {
  const others = ['cy', 'dee', 'eve', 'flo', 'gus'];
  const startCrowd = () => startWorld({}, ['ann', 'bob', ...others]);

  it("is any of a connection's names", async () => {
    const world = await startCrowd();
    for (const name of others) {
      await world.ask(name);
      await relay(world, by(name, { aliases: { names: ['bob'] } }), 'reply', name, 'ann', {
        inReplyTo: name,
      });
    }
    await world.ask('withdrawn');
    await relay(world, by('cy', { aliases: { names: ['ann'] } }), 'cancel', 'cy', 'bob', {
      inReplyTo: 'withdrawn',
    });

    await world.poll(() => recordOf(world)).toMatchObject({ kept: 5, cancelled: 1 });
  });

  it('is an agent that the debtor passed the question on to, however far', async () => {
    const world = await startCrowd();
    for (const name of others.slice(1)) {
      const replyWith = name;
      await world.ask(replyWith);
      await relay(world, by('bob'), 'request', 'ann', 'cy', { replyWith });
      await relay(world, by('cy'), 'request', 'ann', name, { replyWith });
      await world.reply(replyWith, name);
    }

    for (const debtor of ['bob', 'cy'])
      await world.poll(() => recordOf(world, debtor)).toMatchObject({ kept: 4 });
  });

  const wrapping = (kqml) => ({ content: { kqml } });
  const question = (label) => wrapping(`(request :sender ann :reply-with ${label})`);

  it('is an agent that the debtor forwarded the question to, however far', async () => {
    const world = await startCrowd();
    for (const name of others.slice(1)) {
      await world.ask(name);
      await world.send('forward', 'bob', 'cy', question(name));
      await relay(world, by('cy'), 'forward', 'facilitator', name, question(name));
      await world.reply(name, name);
    }

    await debts(world).toEqual(Array(4).fill('bob fulfilled'));
  });

  it('is not one that a third agent forwarded it to, and the debtor stays to blame', async () => {
    const world = await startCrowd();
    for (const label of ['stolen', 'dropped']) await world.ask(label, 1000);
    await world.send('forward', 'cy', 'dee', question('stolen'));
    await world.reply('stolen', 'dee');
    await world.send('forward', 'bob', 'dee', question('dropped'));
    await world.poll(async () => (await world.list()).length).toBe(2);

    await world.clock.advance(1001);

    await debts(world).toEqual(['bob violated', 'bob violated']);
  });

  it("may answer inside a forward of its own, and under a module's number for a label", async () => {
    const world = await startCrowd();
    await world.ask('kqml:7');
    await relay(world, by('bob'), 'forward', 'bob', 'cy', question(7));
    await relay(
      world,
      by('cy'),
      'forward',
      'facilitator',
      'ann',
      wrapping('(tell :in-reply-to 7)'),
    );

    await debts(world).toEqual(['bob fulfilled']);
  });

  it('is not one that a third agent asked under the same label', async () => {
    const world = await startCrowd();
    await world.ask('q');
    await relay(world, by('cy'), 'request', 'ann', 'dee', { replyWith: 'q' });
    await world.reply('q', 'dee');

    await debts(world).toEqual(['bob perform-action', 'dee fulfilled']);
  });

  it.each([
    ['cy', ['bob perform-action', 'dee cancelled']],
    [undefined, ['bob cancelled', 'dee perform-action']],
  ])('is the platform, about the one message that prompted it (%s)', async (promptedBy, states) => {
    const world = await startCrowd();
    await world.ask('q');
    await relay(world, by('cy'), 'request', 'ann', 'dee', { replyWith: 'q' });
    await relay(world, { ...PLATFORM_ORIGIN, promptedBy }, 'error', 'facilitator', 'ann', {
      inReplyTo: 'q',
    });

    await debts(world).toEqual(states);
  });
});
