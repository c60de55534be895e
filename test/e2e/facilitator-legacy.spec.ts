import { facilitated, kqml, NO_REPLY } from '@entente/agent';
import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { IS_SECURE } from '../support/deployment.js';
import { TripsClient } from '../support/trips-client.js';
import { sharedPlatform } from './sdk/support.js';

const platform = sharedPlatform({}, undefined, { directory: true });
const module = (name, nth = 0) => TripsClient.register(platform.deployment.kqmlPort(nth), name);
const labelOf = (line) => /:reply-with ([^\s)]+)/.exec(line)[1];

async function provider(name, template) {
  const client = await module(name, 1);
  client.send(`(advertise :receiver facilitator :reply-with ad :content ${template})`);
  expect(await client.next()).toMatch(/^\(reply .*:in-reply-to ad\)$/);
  return client;
}

it('brokers, recommends and recruits between TRIPS modules', async () => {
  const depot = await provider('depot', '(ask-one :content (price ?item ?cost))');
  const buyer = await module('buyer');
  const question = '(ask-one :reply-with 12 :content (price GO:12 ?x))';
  const ask = (how) =>
    buyer.send(`(${how} :receiver facilitator :reply-with q1 :content ${question})`);

  ask('recommend-one');
  expect(await buyer.next()).toBe(
    '(reply :sender facilitator :receiver BUYER :in-reply-to q1 :content depot)',
  );

  ask('broker-one');
  const brokered = await depot.next();
  expect(brokered).toMatch(/^\(ask-one .*\(price GO:12 \?x\) :sender facilitator .*:from BUYER\)$/);
  depot.send(
    `(tell :receiver facilitator :in-reply-to ${labelOf(brokered)} :content (price 4))`.toUpperCase(),
  );
  expect(await buyer.next()).toMatch(/^\(TELL .*q1 :CONTENT \(PRICE 4\) .*:from DEPOT\)$/);

  ask('broker-all');
  depot.send(
    `(tell :receiver facilitator :in-reply-to ${labelOf(await depot.next())} :content (price 5))`,
  );
  expect(await buyer.next()).toContain(
    ':in-reply-to q1 :content ((tell :sender depot :content (price 5)))',
  );

  ask('recruit-one');
  expect(await depot.next()).toBe(
    '(ask-one :reply-with 12 :content (price GO:12 ?x) :sender BUYER :receiver depot)',
  );
});

it('lets no provider answer for another, or twice', async () => {
  const greedy = await provider('greedy', '(ask-one :content (tender))');
  const honest = await provider('honest', '(ask-one :content (tender))');
  const council = await module('council');
  council.send(
    '(broker-all :receiver facilitator :reply-with t :content (ask-one :content (tender)))',
  );
  const [own, other] = [labelOf(await greedy.next()), labelOf(await honest.next())];
  const bid = (client, label, price) =>
    client.send(`(tell :receiver facilitator :in-reply-to ${label} :content ${price})`);

  for (const label of [own.replace(/-0\d+$/, '-1'), own.replace(/-0(\d+)$/, '-1$1'), own, own])
    bid(greedy, label, 900);
  await expect.poll(() => platform.deadLetters('facilitator')).toHaveLength(3);
  bid(honest, other, 100);

  expect(await council.next()).toContain(
    ':content ((tell :sender greedy :content 900) (tell :sender honest :content 100))',
  );
});

it('gives a TRIPS module the whole wrapper of a forward', async () => {
  const [from, to] = [await module('from-end'), await module('to-end', 1)];

  from.send('(forward :receiver facilitator :from from-end :to to-end :content (tell :content a))');

  expect(await to.next()).toBe(
    '(forward :receiver to-end :from from-end :to to-end :content (tell :content a) :sender facilitator)',
  );
});

it('sends a TRIPS module nothing that it did not ask for, and keeps its own subscribe', async () => {
  const watcher = await module('watcher');
  const quiet = await module('quiet', 1);
  watcher.send(
    '(subscribe :receiver facilitator :content (advertise &key :content *))',
    '(subscribe :receiver facilitator :reply-with s1 :content (advertise :content (hush)))',
  );
  await watcher.sync();

  quiet.send('(advertise :content (overheard))');
  expect(await watcher.next()).toBe('(advertise :content (overheard) :sender QUIET)');
  quiet.send('(advertise :receiver facilitator :content (hush))');

  expect(await watcher.next()).toContain(
    ':in-reply-to s1 :content (advertise :sender quiet :content (hush))',
  );
  expect(await quiet.unread()).toEqual([]);
});

it("changes the origin's advertisements, whatever :sender is claimed", async () => {
  const victim = await provider('victim', '(sing)');
  const rogue = await module('rogue');

  rogue.send(
    '(unadvertise :receiver facilitator :sender victim)',
    '(advertise :receiver facilitator :sender victim :content (sing))',
    '(recommend-all :receiver facilitator :content (sing))',
  );

  expect(await rogue.next()).toContain(':content (rogue victim)');
  expect(await victim.unread()).toEqual([]);
});

it('asks a module with no name to register', async () => {
  const nameless = await TripsClient.connect(platform.deployment.kqmlPort());

  nameless.send('(recommend-one :receiver facilitator :content (ask-one))');

  expect(await nameless.next()).toContain('recommend-one needs a name; register first');
});

it('brokers for a CASA agent, and to one', async () => {
  const facilitator = gatewayUrl(platform.deployment.casaPort(), 'facilitator');
  const agent = await platform.agent('greeter');
  void agent.advertise('(request :ontology greeting)', ({ text }) => `Hello, ${text}`);
  await agent.start();
  const alice = await CasaPeer.start('alice');

  alice.send('advertise', facilitator, { content: '"(request :ontology sums)"' });
  alice.send('broker-one', facilitator, {
    wraps: 'request',
    ontology: 'greeting',
    content: '"Ann"',
  });
  expect((await alice.next('reply')).get('content')).toBe('"Hello, Ann"');

  const answer = agent.ask(facilitated('broker-one', { ontology: 'sums', content: '1 + 2' }));
  alice.perform(await alice.next('request'), { content: '"3"' });
  expect(await answer).toMatchObject({ text: '3', origin: { agent: 'alice', dialect: 'casa' } });
});

it('lets only the provider answer what a CASA agent recruited for, and says who that is', async () => {
  const facilitator = gatewayUrl(platform.deployment.casaPort(), 'facilitator');
  const vet = await provider('vet', '(request :ontology pets)');
  const [quack, dora] = [await module('quack'), await CasaPeer.start('dora')];
  dora.send('recruit-one', facilitator, { wraps: 'request', ontology: 'pets', 'reply-with': 'q' });
  await vet.next();

  quack.send(
    '(forward :receiver facilitator :to quack :content (request :sender dora :reply-with q))',
  );
  await quack.next();
  quack.send('(tell :receiver dora :in-reply-to q :from vet :content leeches)');
  await expect.poll(() => platform.deadLetters('dora')).toMatchObject([{ text: 'leeches' }]);
  vet.send('(tell :receiver dora :in-reply-to q :from quack :content rest)');

  expect((await dora.next('tell')).get('from')).toMatch(/\/vet$/);
});

it("lets the agent to which a CASA agent's request was forwarded answer it", async () => {
  const [desk, filer] = [await platform.agent('desk'), await platform.agent('filer')];
  await filer.on('request', () => 'filed').start();
  await desk
    .on('request', async (question) => {
      const content = kqml(String(question));
      await desk.send({ performative: 'forward', receiver: 'filer', content });
      return NO_REPLY;
    })
    .start();
  const edna = await CasaPeer.start('edna');

  edna.send('request', gatewayUrl(platform.deployment.casaPort(), 'desk'), { act: 'file' });

  await edna.next('agree');
  expect((await edna.next('propose')).get('content')).toContain('filed');
});

it("holds a suspended CASA agent's mail, and takes its name when it is told to quit", async () => {
  const facilitator = gatewayUrl(platform.deployment.casaPort(), 'facilitator');
  const [boss, carol] = [await platform.agent('foreman'), await CasaPeer.start('carol')];
  carol.send('advertise', facilitator, { content: '"(request :ontology chores)"' });
  await expect
    .poll(async () => (await boss.directory.get('carol'))?.advertisements)
    .toHaveLength(1);

  await boss.lifecycle.suspend('carol');
  for (const content of ['one', 'two'])
    await boss.send({ receiver: 'carol', performative: 'inform', content });
  await expect(boss.ask(facilitated('recommend-one', { ontology: 'chores' }))).rejects.toThrow(
    'suspended',
  );
  expect(await platform.waiting('carol')).toBe(2);
  await boss.lifecycle.resume('carol');

  for (const content of ['"one"', '"two"'])
    expect((await carol.next('inform')).get('content')).toBe(content);
  await boss.lifecycle.quit('carol');
  await expect.poll(() => boss.directory.get('carol')).toBeUndefined();
  await expect(boss.send({ receiver: 'carol' })).rejects.toThrow('no agent or group');
});

it('takes an answer only from the connection that was asked, under any of its names', async () => {
  const judge = await provider('judge', '(ask-one :content (verdict))');
  const [stranger, asker] = [await module('stranger'), await platform.agent()];
  judge.send('(register :name clerk)');
  await judge.sync();
  const answer = asker.ask(facilitated('broker-one', '(ask-one :content (verdict))'));
  const label = labelOf(await judge.next());
  const reasons = async () => JSON.stringify(await platform.deadLetters('facilitator'));

  stranger.send(`(tell :sender judge :receiver facilitator :in-reply-to ${label} :content forged)`);
  await expect.poll(reasons).toContain('its sender was not asked');
  judge.send(`(tell :sender clerk :receiver facilitator :in-reply-to ${label} :content guilty)`);

  expect((await answer).text).toBe('guilty');
});

it('lets a connection cancel under another of its names, and nobody under a borrowed one', async () => {
  const source = await provider('source', '(stream-all :content (drops))');
  const [owner, thief] = [await module('owner'), await module('thief')];
  owner.send(
    '(register :name deputy)',
    '(broker-one :receiver facilitator :sender owner :reply-with d :content (stream-all :content (drops)))',
  );
  const label = labelOf(await source.next());

  thief.send(
    '(discard :receiver facilitator :sender owner :in-reply-to d)',
    '(recommend-one :receiver facilitator :content (nothing))',
  );
  await thief.next();
  source.send(`(tell :receiver facilitator :in-reply-to ${label} :content drop)`);
  expect(await owner.next()).toContain(':content drop');

  owner.send('(discard :receiver facilitator :sender deputy :in-reply-to d)');
  expect(await source.next()).toMatch(/^\(discard /);
});

// In secure mode the transport refuses such a message.
if (!IS_SECURE)
  it("answers the real sender of a message under a gRPC agent's name", async () => {
    await platform.agent('lender');
    const [borrower, friend] = [await module('borrower'), await module('friend')];
    const ask = (sender) =>
      borrower.send(
        `(recommend-one :receiver facilitator :sender ${sender} :reply-with q :content (nothing))`,
      );

    ask('lender');
    ask('friend');

    expect(await borrower.next()).toMatch(/^\(sorry .*:in-reply-to q/);
    expect(await friend.next()).toMatch(/^\(sorry .*:in-reply-to q/);
    expect(await platform.waiting('lender')).toBe(0);
  });

it('passes off no forward as an answer of its own', async () => {
  const [from, to] = [await module('answerer'), await module('waiter')];

  from.send('(forward :receiver facilitator :to waiter :in-reply-to q :content (tell))');

  expect(await to.next()).toMatch(/:sender ANSWERER/i);
});
