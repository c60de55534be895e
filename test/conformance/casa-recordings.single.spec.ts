import { CasaUrl, encodeFrame, parseMarkup } from '@entente/casa';
import { findParameter, kqmlValue, valueText } from '@entente/contracts';
import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { sharePlatform } from '../support/casa-platform.js';
import { recording } from '../support/casa-stage.js';
import { GrpcMailbox } from '../support/over-grpc.js';
import { BAD_FRAMING, WRONG_SERVERS } from './casa-replays.js';

/** The keys whose values a real agent acts on. The gateway's labels and deadlines are its own. */
const FOR_STEPS = ['performative', 'act', 'in-reply-to', 'conversation-id', 'content'];
const FOR_SERVER = ['performative', 'act', 'language', 'content'];

const shared = sharePlatform({ settings: { casaReplyTimeout: '1s' } });

const pick = (message, keys) => Object.fromEntries(keys.map((key) => [key, message.get(key)]));
const endpointIn = (url) => `127.0.0.1:${CasaUrl.parse(url).port}`;

/**
 * A scripted peer sends the frames of the real agent `real`, and the gateway stands in for the other
 * side, with a gRPC agent behind it. Only the two ports differ from the recording.
 */
async function stage(platform, name, real) {
  const frames = recording(name);
  const first = parseMarkup(frames[0].body);
  const [own, other] = [first.get('receiver'), first.get('sender')];
  const { name: ownName, directory } = CasaUrl.parse(own);
  const peer = await CasaPeer.start(ownName, { directory: directory.slice(0, -1) });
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
        replyByMs: Date.now() + 60_000,
        language: message.get('language'),
        content: content && kqmlValue(content),
        parameters: act ? [{ name: 'act', value: { text: act } }] : [],
      });
    const keys = isStep ? FOR_STEPS : FOR_SERVER;
    expect(pick(await peer.next(), keys)).toEqual(pick(message, keys));
  }
  peer.send('end', messages[0].message.get('sender'));
  await expect.poll(() => grpc.inbox.at(-1)?.envelope.performative).toBe('end');
  await peer.hangUp();
  for (const name of [grpc.name, 'bob']) await platform.transport.unregisterAgent({ name });
  return grpc.inbox.slice(0, -1).map(({ envelope }) => envelope);
}

it("asks as a real client did, and makes plain answers of a real server's frames", async () => {
  const platform = shared();
  const answers = async (name) =>
    (await replayServer(platform, name)).map((envelope) => [
      envelope.performative,
      valueText(findParameter(envelope, 'comment') ?? envelope.content),
      ...envelope.parameters.map(({ name }) => name).filter((name) => name !== 'comment'),
    ]);

  expect(await answers('execute')).toEqual([['reply', expect.stringContaining('( 0 \\\\\\"3')]]);
  expect(await answers('execute-error')).toEqual([
    ['error', expect.stringMatching(/^Lisp.abclEval: .*NO-SUCH-FUNCTION is undefined.$/s)],
  ]);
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

it.each(WRONG_SERVERS)('makes what it can of the server in %s', async (name) => {
  const { peer, grpc, messages } = await stage(shared(), name, 'peer');
  const [{ message: question }] = messages;
  const [replyWith, conversationId] = [question.get('reply-with'), question.get('conversation-id')];
  peer.send('inform', question.get('sender'));
  const { sender: receiver } = (await grpc.next()).envelope;
  const answers = messages.filter(({ isReal }) => isReal);

  const replyByMs = answers.length > 0 ? Date.now() + 60_000 : 0;
  await grpc.send({ performative: 'request', receiver, replyWith, conversationId, replyByMs });
  await peer.next('request');
  for (const { message } of answers) peer.post(message);

  const { envelope } = await grpc.next();
  expect(envelope).toMatchObject({ inReplyTo: replyWith, conversationId });
  if (answers.length > 0) await peer.next('agree');
  expect(valueText(envelope.content ?? findParameter(envelope, 'comment'))).toContain(
    answers.at(-1)?.message.get('content') ?? '--casa-reply-timeout',
  );
  await peer.hangUp();
});

it('takes every good frame of the recordings with bad framing, however they are cut', async () => {
  const platform = shared();
  const grpc = await GrpcMailbox.open(platform, 'bob');
  const peer = await CasaPeer.start('peer');

  for (const name of BAD_FRAMING) {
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
