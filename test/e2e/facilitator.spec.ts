import { facilitated, kqml, NO_REPLY } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { aborted, gate, numbers, sharedPlatform, texts } from './sdk/support.js';

const platform = sharedPlatform(
  {
    brokerTimeout: '500ms',
    maxMessageSize: '64KiB',
    maxMailboxSize: '1MiB',
    maxBrokeredSize: '64KiB',
  },
  undefined,
  {
    directory: true,
  },
);

/** Each test has an ontology of its own, so that it meets no other's providers. */
async function provider(name, template, handler = (): unknown => name) {
  const agent = await platform.agent(name);
  void agent.advertise(template, handler);
  await agent.start();
  return agent;
}
const about = (ontology, performative = 'request') => `(${performative} :ontology ${ontology})`;
const toFacilitator = (text) => text.replace(/^\(\S+/, '$& :receiver facilitator');

describe('recommending', () => {
  it('names the providers whose templates unify, until they unadvertise', async () => {
    const template = '(ask-one :content (route ?from ?to))';
    const anywhere = await provider('anywhere', template);
    await provider('round-trips', '(ask-one :content (route ?x ?x))');
    const asker = await platform.agent();
    const recommend = async (how, route) =>
      (await asker.ask(facilitated(`recommend-${how}`, `(ask-one :content ${route})`))).text;

    expect(await recommend('all', '(route ely ?where)')).toBe('(anywhere round-trips)');
    expect(await recommend('one', '(route ely york)')).toBe('anywhere');

    await anywhere.unadvertise(template);
    await expect(recommend('one', '(route ely york)')).rejects.toThrow(
      'facilitator answered sorry: no agent has advertised this ask-one',
    );
  });

  it("goes by what a name's latest run advertises", async () => {
    await (await provider('changeable', about('old'))).close();
    const agent = await provider('changeable', about('new'));

    expect((await agent.directory.get('changeable')).advertisements).toEqual([about('new')]);
  });

  it('leaves out those that are offline', async () => {
    const [first, second] = [
      await provider('up', about('on')),
      await provider('down', about('on')),
    ];
    const asker = await platform.agent();
    const all = async () =>
      (await asker.ask(facilitated('recommend-all', { ontology: 'on' }))).content;
    expect(await all()).toEqual(['down', 'up']);

    await second.close();
    await expect.poll(all).toEqual(['up']);
    await first.close();
    await expect.poll(() => all().catch(String)).toContain('offline or suspended');
  });
});

describe('brokering', () => {
  it("brings back one provider's answer, and each side sees the other's origin", async () => {
    await provider('adder', about('sums'), ({ content, origin, parameters }) => ({
      sum: content.a + content.b,
      asker: [origin.agent, parameters.from.text],
      isPlatform: origin.trust === 'platform',
    }));
    const asker = await platform.agent('sum-asker');

    const question = { ontology: 'sums', content: { a: 1, b: 2 }, parameters: { from: 'boss' } };
    const answer = await asker.ask(facilitated('broker-one', question));

    expect(answer.content).toEqual({
      sum: 3,
      asker: ['sum-asker', 'sum-asker'],
      isPlatform: false,
    });
    expect([answer.sender, answer.origin.agent]).toEqual(['facilitator', 'adder']);
    expect(answer.origin.trust).not.toBe('platform');
  });

  it('spreads the load', async () => {
    const names = ['w1', 'w2', 'w3'];
    for (const name of names) await provider(name, about('load'));
    const asker = await platform.agent();

    const answers = await Promise.all(
      numbers(30).map(() => asker.ask(facilitated('broker-one', { ontology: 'load' }))),
    );

    // Each replica takes turns by itself.
    for (const name of names)
      expect(answers.filter(({ text }) => text === name).length).toBeGreaterThanOrEqual(9);
  });

  it('lists all answers, and those that it has when a provider stays silent', async () => {
    await provider('p1', about('poll'), () => ({ vote: 1 }));
    await provider('p2', about('poll'), () => 'no');
    await provider('p3', about('poll'), () => Promise.reject(new Error('abstains')));
    const asker = await platform.agent();
    const poll = (timeoutMs) =>
      asker.ask(facilitated('broker-all', { ontology: 'poll' }), { timeoutMs });
    const votes = [
      { sender: 'p1', performative: 'reply', content: { vote: 1 } },
      { sender: 'p2', performative: 'reply', content: 'no' },
    ];

    const whole = await poll(3_600_000);
    expect([whole.content, whole.parameters, whole.origin.trust]).toEqual([votes, {}, 'platform']);

    await provider('p4', about('poll'), () => NO_REPLY);
    const partial = await poll(5000);
    expect([partial.content, partial.parameters]).toEqual([votes, { missing: ['p4'] }]);
  });

  it('passes on a refusal, and says who was silent', async () => {
    await provider('moody', about('mood'), ({ text }) =>
      text ? Promise.reject(new Error(text)) : NO_REPLY,
    );
    const asker = await platform.agent();
    const ask = (content, timeoutMs) =>
      asker.ask(facilitated('broker-one', { ontology: 'mood', content }), { timeoutMs });

    await expect(ask('not today', 60_000)).rejects.toThrow('answered error: not today');
    await expect(ask(undefined, 1500)).rejects.toThrow('sorry: no answer from moody in time');
  });

  it('sends a list that is full at once, and stops the stream that filled it', async () => {
    const stopped = gate();
    await provider('wordy', about('words', 'stream-all'), async function* (_, { signal }) {
      yield* ['a', 'b', 'c'].map((letter) => `\0${letter.repeat(12_000)}`);
      await aborted(signal).catch(stopped.open);
    });
    const asker = await platform.agent();

    const question = { performative: 'stream-all', ontology: 'words' };
    const list = await asker.ask(facilitated('broker-all', question), { timeoutMs: 3_600_000 });

    expect(list.content.map(({ content }) => content.slice(0, 2))).toEqual(['\0a', '\0b']);
    expect(list.parameters.missing).toEqual(['wordy']);
    await stopped.opened;
  });

  it('waits for the others when one answer is too large for the list', async () => {
    const others = gate();
    const before = (await platform.deadLetters('facilitator')).length;
    await provider('huge', about('sizes'), () => 'x'.repeat(40_000));
    await provider('tiny', about('sizes'), () => others.opened);
    const asker = await platform.agent();

    const asked = asker.ask(facilitated('broker-all', { ontology: 'sizes' }), {
      timeoutMs: 3_600_000,
    });
    await expect
      .poll(async () => (await platform.deadLetters('facilitator')).slice(before))
      .toContainEqual(expect.objectContaining({ detail: expect.stringContaining('does not fit') }));
    others.open();

    expect(await asked).toMatchObject({
      content: [{ sender: 'tiny' }],
      parameters: { missing: ['huge'] },
    });
  });

  it('relays a stream in order, and stops it when the asker leaves', async () => {
    const stopped = gate();
    await provider('rows', about('rows', 'stream-all'), async function* ({ content }, { signal }) {
      yield* numbers(20);
      if (content === 'whole') return;
      await aborted(signal).catch(stopped.open);
    });
    const asker = await platform.agent();
    const rows = (content) =>
      asker.stream(
        facilitated('broker-one', { performative: 'stream-all', ontology: 'rows', content }),
      );

    expect(await texts(rows('whole'))).toEqual(numbers(20).map(String));
    for await (const { content } of rows('endless')) if (content === 19) break;

    await stopped.opened;
  });
});

it('recruits providers, which answer the asker directly and see no forged sender', async () => {
  const seen = [];
  const note = ({ sender, receiver }) => seen.push(`${sender} to ${receiver}`) && receiver;
  await provider('r1', about('jobs'), note);
  await provider('r2', about('jobs'), note);
  const asker = await platform.agent('recruiter');

  const answer = await asker.ask(
    facilitated('recruit-one', '(request :sender boss :ontology jobs)'),
  );
  expect(answer.sender).toBe(answer.text);
  expect(seen.splice(0)).toEqual([`recruiter to ${answer.sender}`]);

  await asker.send(facilitated('recruit-all', { ontology: 'jobs' }));
  await expect.poll(() => seen.toSorted()).toEqual(['recruiter to r1', 'recruiter to r2']);
});

it.each(['broker-one', 'recruit-one'])('%s passes over a provider that is full', async (how) => {
  const full = await platform.agent(`a-full-${how}`, { register: true });
  await full.directory.describe({ advertisements: [about(how)] });
  await provider(`free-${how}`, about(how));
  const asker = await platform.agent();
  const fill = () => asker.send({ receiver: full.name, content: 'x'.repeat(60_000) });
  while (await fill().catch(() => false));

  const question = facilitated(how, { ontology: how, content: 'x'.repeat(60_000) });
  const answers = await Promise.all(numbers(4).map(() => asker.ask(question)));

  expect(answers.map(({ text }) => text)).toEqual(Array(4).fill(`free-${how}`));
});

it('forwards to an SDK agent, which takes the message as from its first sender', async () => {
  const seen = [];
  const target = await platform.agent('target');
  await target
    .on('tell', ({ sender, text }) => seen.push([sender, text]))
    .on('request', () => 'pong')
    .start();
  const asker = await platform.agent('forwarder');

  await asker.send(toFacilitator('(forward :to target :content (tell :content (a b)))'));
  const answer = await asker.ask(toFacilitator('(forward :to target :content (request))'));

  expect([seen, answer.text]).toEqual([[['forwarder', '(a b)']], 'pong']);
});

it('passes back the answer of a member of the group that it forwarded to', async () => {
  const member = await platform.agent('member');
  await member.on('forward', () => 'here').join('club');
  await member.start();
  const asker = await platform.agent();

  expect((await asker.ask(toFacilitator('(forward :to club :content (request))'))).text).toBe(
    'here',
  );
});

it.each(['broker-one', 'broker-all'])(
  '%s outwaits its default for an asker with no deadline',
  async (how) => {
    const slow = gate();
    const name = `patient-${how}`;
    await provider(name, about(name), ({ replyBy }) => slow.opened.then(() => `due ${replyBy}`));
    await provider(`mute-${how}`, about(`mute-${how}`), () => NO_REPLY);
    const asker = await platform.agent(`waits-${how}`);
    const answered = gate();
    await asker.on('*', ({ text }) => answered.open(text)).start();
    const send = (ontology, noDeadline) => {
      const content = { kqml: about(ontology) };
      const envelope = { performative: how, sender: asker.name, receiver: 'facilitator', content };
      return platform.transport.sendMessage({
        envelope: { ...envelope, replyWith: ontology, noDeadline },
      });
    };
    const gaveUp = gate();
    asker.on('sorry', ({ inReplyTo }) => gaveUp.open(inReplyTo));

    await send(name, true);
    await send(`mute-${how}`, false);
    expect(await gaveUp.opened).toBe(`mute-${how}`);
    slow.open();

    expect(await answered.opened).toContain('due undefined');
  },
);

it('tells a subscriber once of each advertisement, whenever it was made', async () => {
  const agents = await Promise.all(
    numbers(20).map((n) => platform.agent(`rush-${n}`, { register: true })),
  );
  const watcher = await platform.agent();
  const content = kqml`(advertise :content (request :ontology rush))`;
  const advertise = (agent) => agent.directory.describe({ advertisements: [about('rush')] });
  const advertised = (async () => {
    for (const agent of agents) await advertise(agent);
  })();
  const heard = [];

  for await (const { kqml } of watcher.monitor({ receiver: 'facilitator', content }))
    if (heard.push(kqml.get('sender').text) === agents.length) break;

  await advertised;
  expect(heard.sort()).toEqual(agents.map(({ name }) => name).sort());
});

it('broadcasts once for each label, and not to itself', async () => {
  const seen = [];
  const listener = await platform.agent('listener');
  await listener
    .on('*', ({ performative, origin }) => void seen.push(`${performative} ${origin.agent}`))
    .start();
  const crier = await platform.agent('crier');
  const cry = (label, inner) =>
    crier.ask(toFacilitator(`(broadcast :reply-with ${label} :content ${inner})`));

  await cry('b1', '(broadcast :content (tell))');
  await cry('b1', '(broadcast :content (tell))');
  await cry('b2', '(deny :sender facilitator)');

  await expect.poll(() => seen).toEqual(['broadcast crier', 'deny crier']);
});

it("keeps an agent's transport address", async () => {
  const [mover, asker] = [await platform.agent('mover'), await platform.agent()];
  const lookUp = () => asker.ask(toFacilitator('(transport-address :name MOVER)'));
  await expect(lookUp()).rejects.toThrow('MOVER has given no address');

  await mover.ask(toFacilitator('(transport-address :name mover :content (tcp h 7))'));

  expect((await lookUp()).text).toBe('(tcp h 7)');
});

it('tells a subscriber of the matching advertisements, and then of changes', async () => {
  const early = await provider('early', '(ask-if :ontology news :content (a ?x))');
  const watcher = await platform.agent();
  const content = kqml`(advertise :content (ask-if :ontology news))`;
  const updates = watcher.monitor({ receiver: 'facilitator', content });
  const next = (
    (iterator) => async () =>
      (await iterator.next()).value?.text
  )(updates[Symbol.asyncIterator]());

  expect(await next()).toBe(
    '(advertise :sender early :content (ask-if :ontology news :content (a ?x)))',
  );
  await provider('other', '(ask-if :ontology sport)');
  await provider('late', '(ask-if :ontology news)');
  await early.ask(toFacilitator('(unadvertise )'));

  expect(await next()).toBe('(advertise :sender late :content (ask-if :ontology news))');
  expect(await next()).toMatch(/^\(unadvertise :sender early /);
  await updates.cancel();
  expect(await next()).toBeUndefined();
});

it.each([
  ['(broker-one :content 7)', 'error: the content of broker-one is no message'],
  ['(recruit-all :wraps "a b")', 'error: :wraps must be one word'],
  ['(advertise :language kqml)', 'error: the content of advertise is no message (it is missing)'],
  ['(broker-one :content (broker-one :receiver facilitator))', 'sorry: no agent has advertised'],
  ['(forward :content (tell))', 'error: forward needs :to'],
  [
    '(forward :to Facilitator :content (tell))',
    'error: the facilitator forwards nothing to itself',
  ],
  ['(forward :from boss :to target :content (tell))', 'error: the :from of a forward must be'],
  ['(forward :to nobody :content (tell))', 'error: not delivered to nobody'],
  ['(transport-address :name boss :content x)', 'error: an agent can give no address but its own'],
  ['(subscribe :content (ask-all))', 'sorry: the facilitator reports advertisements only'],
  ['(dance :content x)', 'sorry: the facilitator does not take dance'],
])('refuses %s', async (text, reason) => {
  const asker = await platform.agent();

  await expect(asker.ask(toFacilitator(text))).rejects.toThrow(reason);
});

it('answers neither a refusal nor an answer, and keeps the answer as a dead letter', async () => {
  const pest = await platform.agent('pest');

  for (const text of ['(error :reply-with e)', '(sorry :reply-with s)', '(reply :in-reply-to x)'])
    await pest.send(toFacilitator(text));
  await pest.ask(toFacilitator('(unadvertise )'));

  await expect.poll(() => platform.waiting('facilitator')).toBe(0);
  const details = (await platform.deadLetters('facilitator')).map(({ detail }) => detail);
  expect(details.filter((detail) => detail.includes('does not take'))).toEqual([
    expect.stringContaining('does not take reply'),
  ]);
  const inboxes = await platform.inboxes('pest');
  expect(inboxes.find(({ name }) => name === 'main').waiting).toBe(0);
});

it('refuses to broker more once what it holds has reached its size', async () => {
  await provider('hoarder', about('hoard'), () => NO_REPLY);
  const asker = await platform.agent();
  const refused = gate();
  await asker.on('sorry', ({ parameters }) => refused.open(parameters.comment)).start();
  const question = facilitated('broker-one', { ontology: 'hoard', replyBy: Date.now() + 60_000 });

  for (const n of numbers(30))
    await asker.send({ ...question, replyWith: `${n}`.padEnd(3000, 'x') });

  expect(await refused.opened).toContain('--max-brokered-size');
});
