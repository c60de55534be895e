import { readFileSync } from 'node:fs';
import { CasaUrl, encodeFrame, parseMarkup } from '@entente/casa';
import { findParameter, kqmlValue, valueText } from '@entente/contracts';
import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { GrpcMailbox } from '../support/over-grpc.js';
import { startPlatform } from '../support/platform.js';

/** The keys whose values a real agent acts on. The gateway's labels and deadlines are its own. */
const FOR_CLIENT = ['performative', 'act', 'sender', 'in-reply-to', 'conversation-id'];
const FOR_SERVER = ['performative', 'act', 'language', 'content'];

function recording(name) {
  const file = new URL(`../../fixtures/casa/wire/${name}.jsonl`, import.meta.url);
  const lines = readFileSync(file, 'utf8').trim().split('\n');
  return lines.map((line) => JSON.parse(line));
}

const pick = (message, keys) => Object.fromEntries(keys.map((key) => [key, message.get(key)]));
const endpointIn = (url) => `127.0.0.1:${CasaUrl.parse(url).port}`;

/**
 * A scripted peer sends the frames of the real agent `real`, and the gateway stands in for the other
 * side, with a gRPC agent behind it. Only the two ports differ from the recording.
 */
async function stage(platform, name, real) {
  const frames = recording(name);
  const first = parseMarkup(frames.find(({ from }) => from === real).body);
  const [own, other] = [first.get('sender'), first.get('receiver')];
  const peer = await CasaPeer.start(real);
  const grpc = await GrpcMailbox.open(platform, CasaUrl.parse(other).name);
  const messages = frames.map(({ from, body }) => ({
    isReal: from === real,
    message: parseMarkup(
      body.replace(/127\.0\.0\.1:\d+/g, (endpoint) =>
        endpoint === endpointIn(own)
          ? `127.0.0.1:${peer.port}`
          : `127.0.0.1:${platform.casaPort()}`,
      ),
    ),
  }));
  return { peer, grpc, messages };
}

/** Returns what the gRPC agent saw. */
async function replayClient(platform, name) {
  const { peer, grpc, messages } = await stage(platform, name, 'alice');
  const seen = [];
  for (const { isReal, message } of messages) {
    if (isReal) {
      peer.post(message);
      if (message.performative !== 'agree') seen.push(await grpc.next());
      continue;
    }
    const content = { text: message.get('content'), bare: true };
    const performative = { failure: 'error', 'not-understood': 'error' }[message.performative];
    if (message.performative !== 'agree')
      await grpc.reply(seen.at(-1), { performative: performative ?? 'reply', content });
    const answer = await peer.next();
    const keys = performative || message.performative === 'agree' ? [] : ['content'];
    const sender = message.get('sender');
    expect(CasaUrl.parse(answer.get('sender')).equals(CasaUrl.parse(sender))).toBe(true);
    expect(pick(answer.with('sender', sender), [...FOR_CLIENT, ...keys])).toEqual(
      pick(message, [...FOR_CLIENT, ...keys]),
    );
  }
  // Order holds within a connection, so the marker goes to the same URL.
  peer.send('inform', messages[0].message.get('receiver'), { content: 'end' });
  expect((await grpc.next()).envelope.content.kqml).toBe('end');
  await peer.hangUp();
  await platform.transport.unregisterAgent({ name: grpc.name });
  return seen.map(({ envelope }) => envelope.performative);
}

/** Returns the answers that the gRPC agent got. */
async function replayServer(platform, name) {
  const { peer, grpc, messages } = await stage(platform, name, 'bob');
  peer.send('inform', messages[0].message.get('sender'));
  await grpc.next();
  for (const { isReal, message } of messages) {
    if (isReal) {
      peer.post(message);
      continue;
    }
    const [act, content] = [message.get('act'), message.get('content')];
    const isStep = message.performative === 'agree';
    if (!isStep)
      await grpc.send({
        performative: message.performative,
        receiver: 'bob',
        replyWith: message.get('reply-with'),
        conversationId: message.get('conversation-id'),
        language: message.get('language'),
        content: content && kqmlValue(content),
        parameters: act ? [{ name: 'act', value: { text: act } }] : [],
      });
    const keys = isStep ? [...FOR_CLIENT.filter((key) => key !== 'sender'), 'content'] : FOR_SERVER;
    expect(pick(await peer.next(), keys)).toEqual(pick(message, keys));
  }
  peer.send('end', messages[0].message.get('sender'));
  await expect.poll(() => grpc.inbox.at(-1)?.envelope.performative).toBe('end');
  await peer.hangUp();
  await platform.transport.unregisterAgent({ name: grpc.name });
  return grpc.inbox.slice(0, -1).map(({ envelope }) => envelope);
}

it('answers the recorded frames of a real client as its real server did', async () => {
  const platform = await startPlatform();

  for (const name of ['execute', 'ping-execute', 'peer-as-server', 'peer-as-server-failure'])
    expect(await replayClient(platform, name), name).toEqual(['request']);
  expect(await replayClient(platform, 'query-fipa-sl')).toEqual([
    'inform',
    'query-if',
    'query-if',
    'query-ref',
  ]);
});

it('refuses as a real server does', async () => {
  const platform = await startPlatform();
  const { peer, messages } = await stage(platform, 'peer-as-server-refuse', 'alice');
  await platform.transport.unregisterAgent({ name: 'peer9210' });

  peer.post(messages[0].message);

  expect(pick(await peer.next(), FOR_CLIENT)).toEqual(pick(messages[1].message, FOR_CLIENT));
});

it("asks as a real client did, and makes plain answers of a real server's frames", async () => {
  const platform = await startPlatform();
  const answers = async (name) =>
    (await replayServer(platform, name)).map((envelope) => [
      envelope.performative,
      valueText(findParameter(envelope, 'comment') ?? envelope.content),
      ...envelope.parameters.map(({ name }) => name).filter((name) => name !== 'comment'),
    ]);

  expect(await answers('execute')).toEqual([['reply', expect.stringContaining('( 0 \\\\\\"3')]]);
  expect(await answers('execute-error')).toEqual([['reply', expect.stringContaining('( -1010 ')]]);
  expect(await answers('refuse')).toEqual([['sorry', 'the CASA agent answered refuse']]);
  expect(await answers('not-understood')).toEqual([
    ['error', expect.stringContaining('not-understood: ')],
    ['error', expect.stringContaining('not-understood: ')],
  ]);
  expect(await answers('query-fipa-sl')).toEqual([
    ['inform-if', '(colour sky blue)'],
    ['inform-if', '(not (colour sky green))'],
    ['inform-ref', expect.stringContaining('blue')],
  ]);
  expect(await answers('peer-query-acts')).toEqual([
    ['inform-ref', "Don't know item 'TOP'."],
    ['inform-ref', expect.stringMatching(/^casa:.*bob/), 'act'],
    ['inform-ref', "Don't know item 'ping'."],
    ['inform-if', "Don't know item 'ping'."],
  ]);
  expect(await answers('peer-subscribe-fipa-sl')).toEqual([
    ['ready', ''],
    ['inform-ref', '((colour leaf green))'],
  ]);
});

it('takes every good frame of the recordings with bad framing, however they are cut', async () => {
  const platform = await startPlatform();
  const grpc = await GrpcMailbox.open(platform, 'bob');
  const peer = await CasaPeer.start('peer');

  for (const name of ['peer-framing', 'peer-resync']) {
    const frames = recording(name).filter(({ from }) => from === 'peer');
    const labels = frames.flatMap(({ body }) => /:reply-with (\S+)/.exec(body)?.[1] ?? []);
    const bytes = Buffer.concat(
      frames.flatMap(({ junkBeforeHex = '', body }) => [
        Buffer.from(junkBeforeHex, 'hex'),
        encodeFrame(body.replace(/(?<=:sender casa:\/\/127\.0\.0\.1:)\d+/, peer.port)),
      ]),
    );
    for (const size of [1, 7, bytes.length]) {
      const socket = peer.connectionTo(gatewayUrl(platform.casaPort(), 'bob'));
      for (let at = 0; at < bytes.length; at += size)
        await new Promise((resolve) => socket.write(bytes.subarray(at, at + size), resolve));
      await expect.poll(() => grpc.inbox.length).toBe(labels.length);
      expect(grpc.inbox.splice(0).map(({ envelope }) => envelope.replyWith)).toEqual(labels);
    }
  }
});
