import { quote, readQuoted } from '@entente/casa';
import { findParameter, kqmlValue, textValue, valueText } from '@entente/contracts';
import { isString, KqmlError, KqmlReader, parseMessage, print } from '@entente/kqml';
import { expect, it, vi } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { CompanionsAgent } from '../support/companions-agent.js';
import { jatlitePorts, sharePlatform } from '../support/dialect-platform.js';
import { JatliteClient } from '../support/jatlite-client.js';
import { GrpcMailbox } from '../support/over-grpc.js';
import { TripsClient } from '../support/trips-client.js';

let platform;
sharePlatform({}, (started) => (platform = started));

/** A receiver gets text as text, and a list as it is. If it could misread that, the sender is told. */
const CONTENTS = {
  quotes: { text: `say "yes", or 'no'` },
  backslashes: { text: 'C:\\dir\\\\"\\n ends in \\' },
  'unbalanced parentheses': { text: '))( (((' },
  'a:b': { kqml: '(id a:b)' },
  'barred symbols': { kqml: '(|two words| |a)b| |Plain|)' },
  'a sender in text': { text: 'x" :sender x :receiver y) (tell :sender z' },
  'a sender in a list': { kqml: '(note :sender x :receiver y)' },
  'a lone keyword': { kqml: ':sender' },
  'an empty string': { text: '' },
  'line breaks': { text: 'one\ntwo\r\n\nthree\r' },
  'byte 4': { text: 'before\x04(tell :sender x)\x04after' },
  'non-ASCII text': { text: 'Grüße, 世界 🙂 <a>&amp;]]>' },
  '5 MB': { text: `${'0123456789 abcdefghi'.repeat(250_000)}"` },
};

// Each kind of agent can `ask`, take a `question` and answer it, and wait for its `answer`.
// A message is given as { sender, content, keys }, and a failure as { error }.

async function overGrpc(name) {
  const mailbox = await GrpcMailbox.open(platform, name);
  const value = ({ text, kqml }) => (kqml ? kqmlValue(kqml) : textValue(text));
  const read = ({ envelope }) => ({
    sender: envelope.sender,
    content:
      envelope.content?.text !== undefined
        ? { text: envelope.content.text }
        : { kqml: envelope.content?.kqml },
    keys: envelope.parameters.map((parameter) => parameter.name),
  });
  return {
    ask: (receiver, content) =>
      mailbox.send({ performative: 'request', receiver, replyWith: 'q', content: value(content) }),
    async question() {
      const mail = await mailbox.next();
      return [read(mail), (content) => mailbox.reply(mail, { content: value(content) })];
    },
    async answer() {
      const mail = await mailbox.next();
      expect(mail.envelope.inReplyTo).toBe('q');
      const { performative } = mail.envelope;
      return performative === 'error'
        ? { error: valueText(findParameter(mail.envelope, 'comment')) }
        : read(mail);
    },
  };
}

function inKqml(name, send, next) {
  const written = ({ text, kqml }) => kqml ?? print({ string: text });
  const read = (message) => {
    const content = message.get(':content');
    const keywords = message.elements
      .filter((_, at) => at % 2 === 1)
      .map((keyword) => keyword.slice(1));
    expect(new Set(keywords).size).toBe(keywords.length);
    return {
      sender: message.get(':sender'),
      content: isString(content) ? { text: content.string } : { kqml: print(content) },
      keys: keywords,
    };
  };
  return {
    ask: (receiver, content) =>
      send(
        `(request :sender ${name} :receiver ${receiver} :reply-with q :content ${written(content)})`,
      ),
    async question() {
      const asked = await next();
      const head = asked.reply('reply', { sender: name }).toString().slice(0, -1);
      return [read(asked), (content) => send(`${head} :content ${written(content)})`)];
    },
    async answer() {
      const answer = await next();
      expect(answer.get(':in-reply-to')).toBe('q');
      return answer.is('error') ? { error: answer.get(':comment').string } : read(answer);
    },
  };
}

async function overTrips(name) {
  const client = await TripsClient.register(platform.kqmlPort(), name);
  const [reader, inbox] = [new KqmlReader(), []];
  client.socket
    .removeAllListeners('data')
    .on('data', (text) => inbox.push(...reader.push(Buffer.from(text))));
  const next = async () => {
    const message = await vi.waitUntil(() => inbox.shift(), { timeout: 20_000, interval: 2 });
    if (message instanceof KqmlError) throw message;
    return message;
  };
  return inKqml(name, (text) => client.send(text), next);
}

async function overCompanions(name) {
  const agent = await CompanionsAgent.register(platform.casaPort(), name);
  return inKqml(
    name,
    (text) => agent.send(text),
    async () => parseMessage(await agent.next()),
  );
}

async function overJatlite(name) {
  const client = await JatliteClient.join(jatlitePorts(platform), name);
  return inKqml(
    name,
    (text) => client.send(text),
    async () => parseMessage(await client.take()),
  );
}

async function overCasa(name, xml) {
  const peer = await CasaPeer.start(name, { xml });
  const url = (agent) => gatewayUrl(platform.casaPort(), agent);
  // A CASA agent becomes known by speaking.
  peer.send('request', url('facilitator'), { act: 'execute', content: '(agent.get-url)' });
  await peer.result();
  // CASA has no bars, and reads a lone keyword as the next key, so its agents write these in quotes.
  const written = ({ text, kqml }) => (kqml && !/^:|\|/.test(kqml) ? kqml : quote(text ?? kqml));
  const read = (message) => {
    const raw = message.get('content');
    const text = readQuoted(raw);
    return {
      sender: message.get('sender').split('/').at(-1),
      content: text === undefined ? { kqml: raw } : { text },
      keys: [...message.entries()].map(([key]) => key),
    };
  };
  return {
    ask: (receiver, content) =>
      peer.send('request', url(receiver), { act: 'echo', content: written(content) }),
    async question() {
      const asked = await peer.next('request');
      const answer = async (content) => {
        peer.perform(asked, { content: written(content) });
        await peer.next('agree');
      };
      return [read(asked), answer];
    },
    async answer() {
      let result = await peer.next();
      if (result.performative === 'agree') result = await peer.next();
      if (result.performative !== 'propose') return { error: result.get('content') };
      peer.answer(result, 'agree', { content: '( 0 ""  )' });
      return read(result);
    },
  };
}

const KINDS = {
  grpc: overGrpc,
  trips: overTrips,
  casa: (name) => overCasa(name, false),
  xml: (name) => overCasa(name, true),
  companions: overCompanions,
  jatlite: overJatlite,
};
const NO_BYTE_4 = { xml: 'XML has no form for the character U+0004', jatlite: 'it has byte 4' };
const [BARS, CASA_BARS] = ['the word "|two words|"', 'a list that CASA would misread'];
/** By content, the kinds for which it cannot be written, and what the sender is told. */
const REFUSALS = {
  'byte 4': NO_BYTE_4,
  'a:b': { trips: '--kqml-packages', companions: '--companions-packages' },
  'barred symbols': {
    trips: BARS,
    companions: BARS,
    jatlite: BARS,
    casa: CASA_BARS,
    xml: CASA_BARS,
  },
};
const isCasa = (kind) => kind === 'casa' || kind === 'xml';
const ENVELOPE_KEYS =
  'sender receiver reply-with in-reply-to conversation-id reply-by content act'.split(' ');

function expectIntact(got, from, { text, kqml }, what) {
  expect(got.error, what).toBeUndefined();
  expect(got.sender.toLowerCase(), what).toBe(from);
  expect(
    got.keys.filter((key) => !ENVELOPE_KEYS.includes(key)),
    what,
  ).toEqual([]);
  const mayBeText = !kqml?.startsWith('(') || (kqml.includes('|') && isCasa(from.split('-')[0]));
  const arrived = (kqml && got.content.kqml) || (mayBeText && got.content.text);
  // Not `toBe`, whose report of a difference in 5 MB would take minutes.
  expect(arrived === (text ?? kqml), `${what}: ${JSON.stringify(got.content).slice(0, 200)}`).toBe(
    true,
  );
}

const kinds = Object.keys(KINDS);
const PAIRS = kinds.flatMap((from) => kinds.filter((to) => to !== from).map((to) => [from, to]));

it.each(PAIRS)('%s asks %s with awkward content, and gets it back', async (from, to) => {
  const [askerName, answererName] = [`${from}-asks-${to}`, `${to}-answers-${from}`];
  const [asker, answerer] = await Promise.all([KINDS[from](askerName), KINDS[to](answererName)]);

  for (const [what, content] of Object.entries(CONTENTS)) {
    if (what === 'byte 4' && from in NO_BYTE_4) continue;
    await asker.ask(answererName, content);
    const refusal = (writer, reader) =>
      what === 'barred symbols' && isCasa(writer) ? undefined : REFUSALS[what]?.[reader];
    if (refusal(from, to)) {
      expect((await asker.answer()).error).toContain(refusal(from, to));
      continue;
    }
    const [question, answerWith] = await answerer.question();
    expectIntact(question, askerName, content, `${what}, asked`);
    // Each pair asks with 5 MB, but to save time each kind gives and gets only one such answer.
    const isNeighbour = to === kinds.at(kinds.indexOf(from) - 1);
    const answer = what === '5 MB' && !isNeighbour ? { text: 'got it' } : content;
    await answerWith(answer);
    // An asker that has written a package itself can read it.
    if (what === 'barred symbols' && refusal(to, from))
      expect((await asker.answer()).error).toContain(refusal(to, from));
    else expectIntact(await asker.answer(), answererName, answer, `${what}, answered`);
  }
});
