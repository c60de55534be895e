import { kqmlValue, replyEnvelope, textValue } from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { startOpenPlatform, startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';
import { deadLetters, drop, receiveOverGrpc, sendOverGrpc } from '../support/over-grpc.js';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';

describe('a TRIPS module and a gRPC agent', () => {
  it("converse when the gRPC agent asks, and the trace follows the module's reply", async () => {
    // A verifiable name is ASCII, and needs no alias.
    const platform = await startOpenPlatform({ kqmlPackages: 'ont,lxm' });
    await platform.transport.registerAgent({ name: 'größe' });
    const scale = await TripsClient.register(
      platform.kqmlPort(),
      'scale',
      '(request &key :content (weigh . *))',
    );
    const question = { performative: 'request', sender: 'größe', replyWith: '7 Q' };

    await sendOverGrpc(
      platform,
      { ...question, content: kqmlValue('(weigh LXM::plum)') },
      { traceparent: `00-${TRACE_ID}-00f067aa0ba902b7-01` },
    );
    await sendOverGrpc(platform, { receiver: 'scale', content: kqmlValue('tcp://h:1/x') });
    const [asked, told] = await scale.take(2);
    const reply = parseMessage(asked).reply('reply', { content: ['grams', '42'] });
    scale.send(reply.toString().toUpperCase());

    expect(asked).toBe(
      '(request :sender alias-gr_C3_B6_C3_9Fe :reply-with alias-7_20_51 :content (weigh LXM::plum))',
    );
    expect(told).toBe('(tell :receiver scale :content "tcp://h:1/x")');
    expect(await receiveOverGrpc(platform, 'größe')).toMatchObject({
      envelope: { sender: 'SCALE', inReplyTo: '7 Q', content: { kqml: '(GRAMS 42)' } },
      origin: { agent: 'scale', trust: 'TRUST_ASSERTED', dialect: 'trips' },
      traceparent: expect.stringContaining(TRACE_ID),
    });
  });

  it('converse when the module asks, whatever its label', async () => {
    const platform = await startPlatform();
    await platform.transport.registerAgent({ name: 'oracle' });
    const clerk = await TripsClient.register(platform.kqmlPort(), 'clerk');

    for (const label of ['q1', '12', 'IM::IO-3', '(q "x")']) {
      clerk.send(`(ask-one :receiver oracle :reply-with ${label} :content "why?" :x-mood calm)`);
      const { envelope } = await receiveOverGrpc(platform, 'oracle');
      const answer = { performative: 'tell', sender: 'oracle', content: textValue('a "b"') };
      await sendOverGrpc(platform, replyEnvelope(envelope, answer));

      expect(envelope).toMatchObject({
        content: { text: 'why?' },
        parameters: [{ name: 'x-mood', value: { kqml: 'calm' } }],
      });
      expect(await clerk.next()).toBe(
        `(tell :sender oracle :receiver CLERK :in-reply-to ${label} :content "a \\"b\\"")`,
      );
    }
  });

  it("count a connection's names as one, and no name that it borrows", async () => {
    const platform = await startPlatform();
    await platform.transport.registerAgent({ name: 'oracle' });
    const image = await TripsClient.register(platform.kqmlPort(), 'im');
    const nameless = await TripsClient.connect(platform.kqmlPort());
    image.send('(register :name parser)', '(register :name brief)');
    nameless.send('(subscribe :content (ask-if &key))');
    await Promise.all([image.sync(), nameless.sync()]);
    await sendOverGrpc(platform, { sender: 'oracle', receiver: 'brief', replyWith: 'q1' });
    await sendOverGrpc(platform, { performative: 'ask-if', sender: 'oracle', replyWith: 'q2' });
    await Promise.all([image.next(), nameless.next()]);
    image.send('(unregister :name brief)');
    const namesOf = async (client, text) => {
      client.send(text);
      const { origin } = await receiveOverGrpc(platform, 'oracle');
      return [origin.agent, ...(origin.aliases?.names ?? [])];
    };

    expect([
      await namesOf(image, '(reply :receiver oracle :in-reply-to Q1)'),
      await namesOf(image, '(reply :sender brief :receiver oracle :in-reply-to q3)'),
      await namesOf(image, '(cancel :sender parser :receiver oracle)'),
      await namesOf(image, '(tell :receiver oracle)'),
      await namesOf(nameless, '(reply :sender im :receiver oracle :in-reply-to q2)'),
    ]).toEqual([
      ['im', 'parser', 'brief'],
      ['im', 'parser'],
      ['parser', 'im'],
      ['im'],
      ['', expect.stringMatching(/^trips-/)],
    ]);
  });

  it('converse in the packages that the module has used, and are told of any other', async () => {
    const platform = await startPlatform();
    await platform.transport.registerAgent({ name: 'oracle' });
    const bio = await TripsClient.register(platform.kqmlPort(), 'bio');
    const content = kqmlValue('(find :gene HGNC::|42|)');
    const find = { performative: 'request', sender: 'oracle', receiver: 'bio', content };
    const remedy = 'add "HGNC" to --kqml-packages';

    await sendOverGrpc(platform, { ...find, replyWith: 'q1' });
    expect((await receiveOverGrpc(platform, 'oracle')).envelope).toMatchObject({
      performative: 'error',
      inReplyTo: 'q1',
      parameters: [{ value: { text: expect.stringContaining(remedy) } }],
    });
    expect(await deadLetters(platform, 'bio')).toMatchObject([
      { text: content.kqml, detail: expect.stringContaining(remedy) },
    ]);

    bio.send('(ask-one :receiver oracle :reply-with b1)');
    await receiveOverGrpc(platform, 'oracle');
    await sendOverGrpc(platform, { ...find, performative: 'reply', inReplyTo: 'b1' });
    expect(await bio.next()).toMatch(/^\(error .*:in-reply-to b1 .*HGNC.*--kqml-packages/);

    bio.send('(tell :content (seen hgnc::|7|))');
    await bio.sync();
    await sendOverGrpc(platform, find);
    expect(await bio.next()).toContain(`:content ${content.kqml})`);

    await drop(platform, bio, 'bio');
    await sendOverGrpc(platform, find);
    const back = await TripsClient.register(platform.kqmlPort(), 'bio');
    expect(await back.next()).toContain(`:content ${content.kqml})`);
  });

  it('do not converse through mail that expired while the module was away', async () => {
    const platform = await startPlatform();
    await drop(platform, await TripsClient.register(platform.kqmlPort(), 'late'), 'late');

    await sendOverGrpc(platform, { receiver: 'late', content: kqmlValue('(old)') }, { ttlMs: 1 });
    await sendOverGrpc(platform, { receiver: 'late', content: kqmlValue('(new)') });
    const late = await TripsClient.register(platform.kqmlPort(), 'late');

    expect(await late.unread()).toEqual(['(tell :receiver late :content (new))']);
    await expect
      .poll(() => deadLetters(platform, 'late'))
      .toMatchObject([{ text: '(old)', reason: 'EXPIRED' }]);
  });

  it('converse in latin1, and what that cannot write becomes a dead letter', async () => {
    // No verifiable name is beyond latin1.
    const platform = await startOpenPlatform({ kqmlCharset: 'latin1' });
    await platform.transport.registerAgent({ name: 'oracle' });
    const old = await TripsClient.connect(platform.kqmlPort(), 'latin1');

    old.send('(register :name µ)', '(tell :receiver oracle :content "größe")');
    expect((await receiveOverGrpc(platform, 'oracle')).envelope.content.text).toBe('größe');
    await sendOverGrpc(platform, { receiver: 'µ', content: kqmlValue('(price "5 €")') });
    await sendOverGrpc(platform, { receiver: 'µ', content: kqmlValue('(price "5 £")') });

    expect(await old.unread()).toEqual(['(tell :receiver µ :content (price "5 £"))']);
    await expect
      .poll(() => deadLetters(platform, 'µ'))
      .toMatchObject([
        { text: '(price "5 €")', detail: expect.stringContaining('--kqml-charset latin1') },
      ]);
    await platform.transport.registerAgent({ name: '€' });
    old.send('(request :receiver facilitator :content (define-group alias-_E2_82_AC))');
    expect(await old.next()).toContain('U+20AC');
  });
});

it("ends a gRPC agent's open subscriptions with an error when the module's connection ends", async () => {
  const platform = await startPlatform();
  await platform.transport.registerAgent({ name: 'watcher' });
  const sensor = await TripsClient.register(platform.kqmlPort(), 'sensor');
  const parties = { sender: 'watcher', receiver: 'sensor' };
  for (const replyWith of ['over', 'dropped', 'open'])
    await sendOverGrpc(platform, { ...parties, performative: 'monitor', replyWith });
  await sendOverGrpc(platform, { ...parties, performative: 'discard', inReplyTo: 'dropped' });
  await sensor.take(4);

  sensor.send('(eos :receiver watcher :in-reply-to over)');
  await sensor.close();

  for (const [performative, inReplyTo] of [
    ['eos', 'over'],
    ['error', 'open'],
  ])
    expect(await receiveOverGrpc(platform, 'watcher')).toMatchObject({
      envelope: { performative, inReplyTo },
      origin: { agent: 'sensor' },
    });
});
