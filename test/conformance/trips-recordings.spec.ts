import { readFileSync } from 'node:fs';
import { KqmlReader, parseExpression, print } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';

/** In a cluster, these connect to the other gateway replica. */
const ELSEWHERE = ['b', 'scale', 'java-hello'];

function recording(name) {
  const file = new URL(`../../fixtures/kqml/wire/trips-${name}.jsonl`, import.meta.url);
  return readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

const written = (connection, text) => ({
  connection,
  direction: 'from-facilitator',
  text: `${text}\n`,
});

const error = (connection, receiver, comment) =>
  written(connection, `(error :sender FACILITATOR :receiver ${receiver} :comment "${comment}")`);

/** A difference: the last step of this connection that has this text gives way to other steps. */
const replacing = (connection, text, replace) => (steps) => {
  const at = steps.findLastIndex(
    (step) => step.connection === connection && (step.text ?? 'close').includes(text),
  );
  expect(at).toBeGreaterThanOrEqual(0);
  return steps.toSpliced(at, 1, ...replace(steps[at]));
};
const without = (connection, text) => replacing(connection, text, () => []);
const after = (connection, text, ...added) =>
  replacing(connection, text, (step) => [step, ...added]);

const EXIT_REFUSED = 'exit is refused: no message stops Entente, which other agents may be using';

const DIFFERENCES = {
  'advertise is taken': [
    replacing('a', 'unknown performative: advertise', () => [
      written('a', '(reply :sender facilitator :receiver ALIAS :in-reply-to a3)'),
    ]),
  ],
  'exit gets an error, and closes nothing': [
    after('a', ':receiver facilitator :content (exit)', error('a', 'ALIAS', EXIT_REFUSED)),
    ...['a', 'c', 'd'].map((connection) => without(connection, 'close')),
  ],
  'a broadcast exit reaches every module, gets an error, and closes nothing': [
    after(
      'b',
      '(exit 0)',
      written('a', '(request :content (exit 0) :sender GAMMA :receiver ALPHA)'),
      error('c', 'GAMMA', EXIT_REFUSED),
    ),
    ...['a', 'b', 'c'].map((connection) => without(connection, 'close')),
  ],
  'the module that creates a group is in it': [
    after(
      'b',
      'first-member-is-lost',
      written('a', '(tell :receiver team :content (first-member-is-lost) :sender GAMMA)'),
    ),
  ],
  'nothing nested in malformed input is routed': [without('b', '(inner)')],
  'empty content gets an error, and does not disconnect its sender': [
    replacing('a', 'close', () => [error('a', 'ALPHA', 'TELL: car of :content is not a token')]),
    replacing('b', 'unknown receiver: alpha', () => [
      written('a', '(tell :receiver alpha :content (x) :sender BETA)'),
    ]),
  ],
  "an absent module's mail and subscriptions are held": [
    without('a', 'unknown receiver: beta'),
    after(
      'a',
      '(news 3)',
      written('d', '(tell :receiver beta :content (gone) :sender ALIAS)'),
      written('d', '(tell :content (news 3) :sender ALIAS)'),
      written('d', '(tell :content (news 3) :sender ALIAS)'),
    ),
  ],
};

/** The difference that applies everywhere: the order and numbering in a status list. */
function comparable(line) {
  return line.replace(/\(STATUS .*(?=\)\n)/, (list) => {
    const entries = parseExpression(list.replace(/SocketClient-\d+/g, 'SocketClient-N')).slice(1);
    return `(STATUS ${entries.map(print).sort().join(' ')})`;
  });
}

async function replay(platform, steps) {
  const clients = new Map();
  const agents = async () => (await platform.transport.listAgents({})).agents;
  const connected = async () => (await agents()).filter((agent) => agent.connected).length;
  for (const { connection, direction, text } of steps) {
    if (!clients.has(connection)) {
      const port = platform.kqmlPort(ELSEWHERE.includes(connection) ? 1 : 0);
      clients.set(connection, { client: await TripsClient.connect(port), sent: new KqmlReader() });
    }
    const { client, sent } = clients.get(connection);
    if (direction === 'from-facilitator') {
      expect(comparable(`${await client.next()}\n`), connection).toBe(comparable(text));
    } else if (text === null) {
      const before = await connected();
      expect(await client.unread()).toEqual([]);
      await client.close();
      clients.delete(connection);
      await expect.poll(connected).toBe(before - 1);
    } else {
      client.socket.write(text);
      sent.push(Buffer.from(text));
      if (!sent.isMidMessage) await client.sync();
    }
  }
  await expect.poll(async () => (await agents()).filter(({ waiting }) => waiting)).toEqual([]);
  for (const [name, { client }] of clients) expect(await client.unread(), name).toEqual([]);
}

describe('the recordings of the TRIPS Facilitator', () => {
  it.each([
    ['pykqml', '5m', []],
    ['java-perl', '5m', []],
    ['routing', '0', ['advertise is taken', 'exit gets an error, and closes nothing']],
    [
      'routing',
      '5m',
      [
        'advertise is taken',
        'exit gets an error, and closes nothing',
        "an absent module's mail and subscriptions are held",
      ],
    ],
    [
      'groups',
      '5m',
      [
        'the module that creates a group is in it',
        'a broadcast exit reaches every module, gets an error, and closes nothing',
      ],
    ],
    [
      'bad-input',
      '5m',
      [
        'nothing nested in malformed input is routed',
        'empty content gets an error, and does not disconnect its sender',
      ],
    ],
  ])('replay byte for byte: %s, with a hold of %s', async (name, kqmlHold, differences) => {
    const steps = differences
      .flatMap((difference) => DIFFERENCES[difference])
      .reduce((changed, change) => change(changed), recording(name));

    const directory = differences.includes('advertise is taken');
    await replay(await startPlatform({ kqmlHold }, undefined, { directory }), steps);
  });
});
