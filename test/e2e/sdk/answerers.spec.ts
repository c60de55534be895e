import { facilitated, kqml, NO_REPLY } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { aborted, gate, sharedPlatform, texts } from './support.js';

const platform = sharedPlatform({}, undefined, { directory: true });
const NOT_ASKED = { reason: 'REJECTED', detail: expect.stringContaining('was not asked') };
const module = (name, ...patterns) =>
  TripsClient.register(platform.deployment.kqmlPort(), name, ...patterns);

/** An agent that hands its questions to the test, which answers them. */
async function slowAgent(name, prepare = () => {}) {
  const agent = await platform.agent(name);
  const asked = gate();
  agent.on('*', (message) => (asked.open(message), NO_REPLY));
  prepare(agent);
  await agent.start();
  const answer = async (content, performative = 'reply', by = agent) => {
    const { sender: receiver, replyWith: inReplyTo } = await asked.opened;
    return by.send({ performative, receiver, inReplyTo, content });
  };
  return { agent, asked: asked.opened, answer };
}

describe('an answer from an agent that was not asked is a dead letter', () => {
  it.each([
    ['plain', {}, 'reply'],
    ['labelled', { replyWith: 'approval' }, 'reply'],
    ['refused', {}, 'sorry'],
  ])('for a %s question', async (kind, fields, performative) => {
    const [asker, other] = [await platform.agent(`asker-${kind}`), await platform.agent()];
    const human = await slowAgent(`human-${kind}`);
    const reply = asker.ask({ receiver: human.agent.name, ...fields });

    await human.answer('forged', performative, other);
    await human.answer('real');

    expect((await reply).text).toBe('real');
    await expect
      .poll(() => platform.deadLetters(asker.name))
      .toEqual([{ text: 'forged', ...NOT_ASKED }]);
  });

  it.each([
    ['group', { receiver: 'panel' }, (agent) => agent.join('panel')],
    ['subscription', { performative: 'poll' }, (agent) => agent.subscribe('poll')],
    ['recruit', facilitated('recruit-one', { performative: 'vet' }), (one) => one.advertise('vet')],
  ])('for a question that reaches its agent by %s', async (kind, message, prepare) => {
    const [asker, other] = [await platform.agent(), await platform.agent()];
    const member = await slowAgent(`member-${kind}`, prepare);
    const reply = asker.ask(message);

    await member.answer('forged', 'reply', other);
    await member.answer('real');

    expect((await reply).text).toBe('real');
  });

  it('in a stream, which its eos does not end either', async () => {
    const [asker, other] = [await platform.agent(), await platform.agent()];
    const source = await slowAgent('slow-source');
    const answers = texts(asker.stream({ receiver: 'slow-source' }));

    await source.answer('one', 'tell');
    await source.answer('forged', 'tell', other);
    await source.answer('', 'eos', other);
    await source.answer('two', 'tell');
    await source.answer('', 'eos');

    expect(await answers).toEqual(['one', 'two']);
  });

  it('in a contract net', async () => {
    const [asker, other] = [await platform.agent(), await platform.agent()];
    const bidder = await slowAgent('slow-bidder');
    let bids;
    const contract = asker.callForProposals(
      { receiver: 'slow-bidder' },
      { choose: (all) => void (bids = all.map(({ text }) => text)) },
    );

    await bidder.answer('forged', 'propose', other);
    await bidder.answer('real', 'propose');
    await contract;

    expect(bids).toEqual(['real']);
  });
});

it('takes an answer from the agent to which the question was forwarded', async () => {
  const asker = await platform.agent('forwards-asker');
  const [first, second] = [await slowAgent('front-desk'), await slowAgent('back-office')];
  const reply = asker.ask({ receiver: 'front-desk' });
  const content = kqml(String(await first.asked));

  await first.agent.send({ performative: 'forward', receiver: 'back-office', content });
  await first.answer('from the back', 'reply', second.agent);

  expect((await reply).text).toBe('from the back');
});

it("counts a connection's several names as one, and a borrowed :sender as none", async () => {
  const [image, other] = [await module('lisp-one'), await module('borrower')];
  image.send('(register :name lisp-two)');
  await image.sync();
  const reply = (await platform.agent('asks-lisp')).ask({ receiver: 'lisp-two', replyWith: 'q' });
  await image.next();

  other.send('(reply :sender lisp-two :receiver asks-lisp :in-reply-to q :content "forged")');
  await other.sync();
  image.send('(reply :receiver asks-lisp :in-reply-to q :content "real")');

  expect((await reply).text).toBe('real');
});

it('hands the reply to a numbered label to a handler, not to the question that it resembles', async () => {
  const shop = await platform.agent('label-shop');
  await shop.on('request', ({ text }) => (text === 'slow' ? NO_REPLY : 'quick')).start();
  const heard = gate();
  const buyer = await platform.agent('label-buyer');
  await buyer.on('reply', ({ text }) => heard.open(text)).start();
  buyer.ask({ receiver: 'label-shop', replyWith: 'order', content: 'slow' }).catch(() => {});

  await buyer.send({ performative: 'request', receiver: 'label-shop', replyWith: 'order-1' });

  expect(await heard.opened).toBe('quick');
});

it("ends a group's stream only when all who have begun it have ended", async () => {
  const members = [];
  for (const name of ['voice-1', 'voice-2'])
    members.push(await slowAgent(name, (agent) => agent.join('choir')));
  const answers = texts((await platform.agent()).stream({ receiver: 'choir' }));

  for (const member of members) await member.answer('first', 'tell');
  await members[0].answer('', 'eos');
  await members[1].answer('last', 'tell');
  await members[1].answer('', 'eos');

  expect(await answers).toEqual(['first', 'first', 'last']);
});

it("waits for a group's member that begins late, but only until the timeout for a silent one", async () => {
  const [quick, late] = [
    await slowAgent('duet-1', (agent) => agent.join('duet')),
    await slowAgent('duet-2', (agent) => agent.join('duet')),
  ];
  const silent = await platform.agent('duet-3');
  silent.join('duet');
  await silent.start();
  const answers = texts((await platform.agent()).stream({ receiver: 'duet' }, { timeoutMs: 2000 }));

  await quick.answer('quick', 'tell');
  await quick.answer('', 'eos');
  await late.answer('late', 'tell');
  await late.answer('', 'eos');

  expect(await answers).toEqual(['quick', 'late']);
});

describe('a cancellation', () => {
  it('stops nothing unless it is from the asker', async () => {
    const [mayGoOn, source] = [gate(), await platform.agent('uncancelled')];
    source.on('stream-all', async function* () {
      yield 'one';
      await mayGoOn.opened;
      yield 'two';
    });
    await source.start();
    const [asker, other] = [await module('trips-asker'), await module('trips-other')];
    asker.send('(stream-all :receiver uncancelled :reply-with s)');
    await asker.next();

    other.send('(discard :sender trips-asker :receiver uncancelled :in-reply-to s)');
    await other.sync();
    await expect.poll(() => platform.waiting('uncancelled')).toBe(2);
    mayGoOn.open();

    expect(await asker.next()).toContain('"two"');
  });

  it('reaches a busy worker of a pool', async () => {
    const [stopped, worker] = [gate(), await platform.agent('busy-pool', { shared: true })];
    worker.on('stream-all', async function* (_, { signal }) {
      yield 'one';
      await aborted(signal).finally(stopped.open);
    });
    await worker.start();

    for await (const answer of (await platform.agent()).stream({ receiver: 'busy-pool' })) {
      expect(answer.text).toBe('one');
      break;
    }

    await stopped.opened;
    await expect.poll(() => platform.waiting('busy-pool')).toBe(0);
    expect(await platform.deadLetters('busy-pool')).toEqual([]);
  });

  it('that stops a handler is no dead letter, and the asker is not told that it is done', async () => {
    const [entered, worker] = [gate(), await platform.agent('cancelled-worker')];
    await worker.on('request', (_, { signal }) => (entered.open(), aborted(signal))).start();
    const asker = await module('cancelling');
    asker.send('(request :receiver cancelled-worker :reply-with job)');
    await entered.opened;

    asker.send('(cancel :receiver cancelled-worker :in-reply-to job)');

    expect(await asker.next()).toMatch(/^\(sorry .*:in-reply-to job/);
    await expect.poll(() => platform.waiting('cancelled-worker')).toBe(0);
    expect(await platform.deadLetters('cancelled-worker')).toEqual([]);
  });
});
