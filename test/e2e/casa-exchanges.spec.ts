import { parseStatus } from '@entente/casa';
import { findParameter, kqmlValue, textValue } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { wrapped } from '../support/casa-platform.js';
import { deadLetters, GrpcMailbox } from '../support/over-grpc.js';
import { startOpenPlatform, startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';

const act = (name) => ({ name: 'act', value: textValue(name) });

async function meet(settings = {}) {
  const platform = await startPlatform(settings);
  const grpc = await GrpcMailbox.open(platform, 'oracle');
  const alice = await CasaPeer.start('alice');
  const oracleUrl = gatewayUrl(platform.casaPort(), 'oracle');
  alice.send('inform', oracleUrl, { content: '"hello"' });
  await grpc.next();
  return { platform, grpc, alice, oracleUrl };
}

describe('a CASA agent that asks', () => {
  it('gets the steps of a request, while the transport sees a request and its reply', async () => {
    const { grpc, alice, oracleUrl } = await meet();

    const sent = alice.send('request', oracleUrl, {
      act: 'add',
      content: '(+ 1 2)',
      'reply-by': '9223372036854775807',
    });
    const request = await grpc.next();
    expect(request.origin).toEqual({ agent: 'alice', trust: 'TRUST_ASSERTED', dialect: 'casa' });
    expect(request.envelope).toMatchObject({
      performative: 'request',
      sender: 'alice',
      receiver: 'oracle',
      replyWith: sent.get('reply-with'),
      conversationId: sent.get('conversation-id'),
      replyByMs: 0,
      content: { kqml: '(+ 1 2)' },
      parameters: [{ name: 'act', value: { kqml: 'add' } }],
    });
    // The agreement does not wait for the answer.
    await expect.poll(() => alice.inbox.length).toBe(1);

    request.envelope.replyWith = request.envelope.replyWith.toUpperCase();
    await grpc.reply(request, { content: textValue('three: 3') });
    const result = await alice.result();
    expect(Object.fromEntries(result.entries())).toMatchObject({
      act: 'discharge|perform|add',
      sender: oracleUrl,
      'in-reply-to': sent.get('reply-with'),
      content: '"three: 3"',
    });

    alice.send('inform', oracleUrl, { content: 'marker' });
    expect((await grpc.next()).envelope.content).toMatchObject({ kqml: 'marker' });
    expect(alice.accepted).toBe(0);
  });

  it('takes an answer only from the agent that it asked, or from a member of that group', async () => {
    const { platform, grpc, alice, oracleUrl } = await meet();
    const other = await TripsClient.register(platform.kqmlPort(), 'other');
    await platform.transport.joinGroups({ agent: 'oracle', groups: ['sages'] });

    for (const [at, url] of [oracleUrl, gatewayUrl(platform.casaPort(), 'sages')].entries()) {
      alice.send('request', url, { act: 'add', 'reply-with': `q${at}` });
      const request = await grpc.next();
      other.send(`(reply :receiver alice :in-reply-to q${at} :content forged)`);
      await expect.poll(() => deadLetters(platform, 'alice')).toHaveLength(at + 1);
      await grpc.reply(request, { content: kqmlValue('honest') });

      expect((await alice.result()).get('content')).toBe('honest');
    }
  });

  it("takes the answer of a domain's member that has left since", async () => {
    const { platform, grpc, alice } = await meet();
    await platform.transport.joinGroups({ agent: 'oracle', groups: ['room'] });
    const inner = '( query-ref :reply-with q :conversation-id q :content n )';
    alice.send('proxy', gatewayUrl(platform.casaPort(), 'room'), {
      act: 'proxy',
      content: wrapped('*', inner),
    });
    const question = await grpc.next();
    await platform.transport.joinGroups({ agent: 'oracle', groups: [], replace: true });

    await grpc.reply(question, { content: kqmlValue('3') });

    expect((await alice.next('inform-ref')).get('content')).toBe('3');
  });

  it('is the only one that can cancel its subscription, or use its label', async () => {
    const { grpc, alice, oracleUrl } = await meet();
    const eve = await CasaPeer.start('eve');
    const labels = { 'reply-with': 's1', 'conversation-id': 'c1' };
    alice.send('subscribe', oracleUrl, labels);
    const subscription = await grpc.next();
    await alice.next('agree');

    for (const performative of ['cancel', 'request']) {
      eve.send(performative, oracleUrl, { ...labels, act: 'subscribe', 'reply-to': alice.url });
      expect((await eve.next()).get('content')).toContain('alice');
    }
    await grpc.reply(subscription, { performative: 'tell', content: kqmlValue('news') });

    expect((await alice.next('inform-ref')).get('content')).toBe('news');
    expect(grpc.inbox).toEqual([]);
  });

  it('hears why a request failed or was not taken', async () => {
    const { platform, grpc, alice, oracleUrl } = await meet();
    const comment = { name: 'comment', value: textValue('out of "luck"') };

    for (const performative of ['error', 'sorry']) {
      alice.send('request', oracleUrl, { act: 'add' });
      await grpc.reply(await grpc.next(), { performative, parameters: [comment] });
      const failure = await alice.result();
      expect(failure.performative).toBe('failure');
      expect(parseStatus(failure.get('content'))).toEqual({
        code: -1,
        explanation: 'out of "luck"',
      });
    }

    alice.send('request', gatewayUrl(platform.casaPort(), 'nobody'), { act: 'add' });
    expect((await alice.next('refuse')).get('content')).toContain('nobody');

    alice.send('request', `casa://127.0.0.1:${platform.casaPort()}`, { act: 'add' });
    expect((await alice.next('not-understood')).get('content')).toContain('names no agent');

    alice.send('not-understood', gatewayUrl(platform.casaPort(), 'nobody'));
    alice.send('query-if', gatewayUrl(platform.casaPort(), 'nobody'));
    expect((await alice.next('refuse')).get('act')).toBe('query-if');
  });

  it('keeps many requests in order, each with its own steps', async () => {
    const { grpc, alice, oracleUrl } = await meet();
    const numbers = Array.from({ length: 300 }, (_, index) => String(index));

    for (const content of numbers) alice.send('request', oracleUrl, { act: 'echo', content });
    await expect.poll(() => grpc.inbox.length).toBe(numbers.length);
    expect(grpc.inbox.map(({ envelope }) => envelope.content.kqml)).toEqual(numbers);
    await Promise.all(grpc.inbox.map((one) => grpc.reply(one, { content: one.envelope.content })));

    await expect.poll(() => alice.inbox.length).toBe(2 * numbers.length);
    const results = alice.inbox.filter(({ performative }) => performative === 'propose');
    expect(results.map((one) => one.get('content'))).toEqual(numbers);
  });

  it('gets queries and subscriptions answered in its own terms', async () => {
    const { grpc, alice, oracleUrl } = await meet();
    const content = kqmlValue('(colour sky blue)');

    for (const kind of ['if', 'ref']) {
      alice.send(`query-${kind}`, oracleUrl, { content: content.kqml });
      await grpc.reply(await grpc.next(), { content });
      expect((await alice.next(`inform-${kind}`)).get('act')).toBe(`query-${kind}`);
    }

    const sent = alice.send('subscribe', oracleUrl, { content: '(colour ?x ?y)' });
    const subscription = await grpc.next();
    await grpc.reply(subscription, { performative: 'tell', content });
    await grpc.reply(subscription, { performative: 'tell', content });
    expect((await alice.next('agree')).get('act')).toBe('subscribe');
    for (const fact of [await alice.next('inform-ref'), await alice.next('inform-ref')]) {
      expect(fact.get('conversation-id')).toBe(sent.get('conversation-id'));
      expect([fact.get('act'), fact.get('in-reply-to')]).toEqual([undefined, undefined]);
    }

    const conversation = { 'conversation-id': sent.get('conversation-id') };
    alice.send('cancel', oracleUrl, { act: 'subscribe', ...conversation });
    expect((await grpc.next()).envelope).toMatchObject({
      performative: 'cancel',
      inReplyTo: sent.get('reply-with'),
    });
    await grpc.reply(subscription, { performative: 'tell', content });
    await grpc.send({ receiver: 'alice', performative: 'inform' });
    await alice.next('inform');
  });

  it('has the answers sent to its reply-to, and needs no labels', async () => {
    const { grpc, alice, oracleUrl } = await meet();
    const bob = await CasaPeer.start('bob');

    alice.send('request', oracleUrl, {
      act: 'add',
      'reply-to': bob.url,
      'reply-with': undefined,
      'conversation-id': undefined,
    });
    const request = await grpc.next();
    expect([request.envelope.sender, request.origin.agent]).toEqual(['bob', 'alice']);
    await grpc.reply(request, { content: kqmlValue('3') });

    expect((await bob.result()).get('content')).toBe('3');
    expect(alice.inbox).toEqual([]);
  });
});

describe('a CASA agent that is asked', () => {
  it('gets what it insists on, and its result comes back as a plain reply', async () => {
    const { grpc, alice, oracleUrl } = await meet();
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    const parameters = [act('execute'), { name: 'x-note', value: textValue('copied') }];

    await grpc.send(
      {
        performative: 'REQUEST',
        receiver: 'ALICE',
        replyWith: 'Q 1: (first',
        content: kqmlValue('(+ 1 2)'),
        parameters,
      },
      { traceparent },
    );
    const request = await alice.next('request');
    expect(Object.fromEntries(request.entries())).toMatchObject({
      act: 'execute',
      sender: oracleUrl,
      content: '(+ 1 2)',
    });
    const result = alice.perform(request, { content: '["3", ""]', 'x-new': 'mine' });

    const reply = await grpc.next();
    expect(reply.envelope).toMatchObject({
      performative: 'reply',
      sender: 'alice',
      inReplyTo: 'Q 1: (first',
      replyWith: '',
      conversationId: '',
      content: { text: '["3", ""]', bare: true },
      parameters: [{ name: 'x-new', value: { kqml: 'mine' } }],
    });
    expect(reply.traceparent).toContain('a'.repeat(32));
    const acceptance = await alice.next('agree');
    expect(acceptance.get('in-reply-to')).toBe(result.get('reply-with'));

    // This is what CASA says when step 4 loses its race.
    alice.answer(acceptance, 'not-understood');
    alice.send('inform', oracleUrl);
    expect((await grpc.next()).envelope.performative).toBe('inform');
  });

  it('has its ways of saying no come back as error and sorry', async () => {
    const { grpc, alice } = await meet();
    const status = '(casa.Status)"( -1 \\"no luck\\" )"';
    const cases = [
      [(request) => alice.perform(request, { content: status }, 'failure'), 'error', 'no luck'],
      [(request) => alice.perform(request, { content: status }), 'error', 'no luck'],
      [
        (request) => alice.perform(request, { content: '( -7 "" )' }),
        'error',
        'the CASA agent gave the status -7',
      ],
      [(request) => alice.answer(request, 'refuse'), 'sorry', 'the CASA agent answered refuse'],
      [
        (request) => alice.answer(request, 'not-understood', { content: 'what?' }),
        'error',
        'the CASA agent answered not-understood: what?',
      ],
    ];

    for (const [answer, performative, comment] of cases) {
      const question = { replyWith: 'q', conversationId: 'c', content: kqmlValue('(go)') };
      await grpc.send({ performative: 'request', receiver: 'alice', ...question });
      const request = await alice.next('request');
      expect(request.get('act')).toBeUndefined();
      answer(request);
      const { envelope } = await grpc.next();
      expect(envelope).toMatchObject({ performative, inReplyTo: 'q', conversationId: 'c' });
      expect(findParameter(envelope, 'comment').text).toBe(comment);
      expect(envelope.content?.kqml).not.toBe('(go)');
    }
  });

  it('can be subscribed to until the subscriber has had enough', async () => {
    const { grpc, alice } = await meet();

    await grpc.send({ performative: 'subscribe', receiver: 'alice', replyWith: 's' });
    const subscription = await alice.next('subscribe');
    alice.answer(subscription, 'agree');
    for (const content of ['(one)', '(two)'])
      alice.answer(subscription, 'inform-ref', {
        act: undefined,
        'in-reply-to': undefined,
        content,
      });

    const answers = [await grpc.next(), await grpc.next(), await grpc.next()];
    expect(
      answers.map(({ envelope: e }) => [e.performative, e.inReplyTo, e.content?.kqml]),
    ).toEqual([
      ['ready', 's', undefined],
      ['inform-ref', 's', '(one)'],
      ['inform-ref', 's', '(two)'],
    ]);

    await grpc.send({ performative: 'discard', receiver: 'alice', inReplyTo: 's' });
    const cancel = await alice.next('cancel');
    expect(cancel.get('act')).toBe('subscribe');
    expect(cancel.get('conversation-id')).toBe(subscription.get('conversation-id'));
  });
});

it('carries a request between two CASA agents as it was spelled', async () => {
  const { platform, grpc, alice } = await meet();
  const bob = await CasaPeer.start('bob');
  bob.send('inform', gatewayUrl(platform.casaPort(1), 'oracle'));
  await grpc.next();
  const fields = {
    act: 'get|url',
    CONTENT: '["a b", "(casa.Status)\\"( 0 \\\\\\"\\\\\\" )\\""]',
    priority: '10',
    'X-Odd': '(a   b\n c)',
    empty: '',
  };

  alice.send('request', gatewayUrl(platform.casaPort(), 'bob'), fields);
  const request = await bob.next('request');
  expect(Object.fromEntries(request.entries())).toMatchObject(fields);
  bob.perform(request, { content: 'casa://demo@127.0.0.1:9102/bob' });

  expect((await alice.result()).get('content')).toBe('casa://demo@127.0.0.1:9102/bob');
  await bob.next('agree');
});

describe('a module that borrows a name towards a CASA agent', () => {
  it("neither cancels that agent's subscription, nor displaces its question, nor has the platform's errors sent to it", async () => {
    const platform = await startOpenPlatform({ casaReplyTimeout: '1s' });
    const spec = { dialect: 'casa', attributes: { url: 'casa://h:no-port/?' } };
    // The sweep that reports silences must get past this one.
    await platform.transport.registerAgent({ name: 'broken', spec });
    const grpc = await GrpcMailbox.open(platform, 'oracle');
    const alice = await CasaPeer.start('alice');
    alice.send('inform', gatewayUrl(platform.casaPort(), 'oracle'));
    await grpc.next();
    await grpc.send({ performative: 'subscribe', receiver: 'alice', replyWith: 's1' });
    await alice.next('subscribe');
    const sly = await TripsClient.register(platform.kqmlPort(), 'sly');

    sly.send('(discard :sender oracle :receiver alice :in-reply-to s1)');
    sly.send('(request :sender oracle :receiver alice :reply-with q1 :act add)');

    await alice.next('request');
    expect(await sly.next()).toMatch(/^\(error .*:in-reply-to q1 .*--casa-reply-timeout/);
    expect(await deadLetters(platform, 'alice')).toMatchObject([
      { detail: 'it cancels what another agent asked' },
    ]);
    expect(grpc.inbox).toEqual([]);

    await grpc.send({ performative: 'request', receiver: 'alice', replyWith: 'q2' });
    await alice.next('request');
    sly.send('(request :sender oracle :receiver alice :reply-with q2 :act add)');

    const news = [await grpc.next(), await grpc.next()];
    expect(news.find(({ origin }) => origin.promptedBy === undefined)).toMatchObject({
      envelope: {
        performative: 'error',
        inReplyTo: 'q2',
        parameters: [{ value: { text: expect.stringContaining('--casa-reply-timeout') } }],
      },
    });
    expect(news.find(({ origin }) => origin.promptedBy === 'sly')).toMatchObject({
      envelope: { performative: 'error', inReplyTo: 'q2' },
    });
  });
});
