import { describe, expect, it } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { ENTENTE } from '../../support/replica.js';
import { startPlatform } from '../../support/platform.js';
import { node } from '../../support/programs.js';
import { numbers, sharedPlatform } from './support.js';

const platform = sharedPlatform();

const start = (...args) => node([ENTENTE, ...args], { ENTENTE_SERVER: platform.deployment.server });
const entente = (...args) => start(...args).ended;
const json = async (...args) => JSON.parse((await entente(...args, '--json')).stdout);
const oneLine = (cause) => expect.stringMatching(new RegExp(`^[^\\n]*${cause}[^\\n]*\\n$`));

async function mailFor(receiver, ...contents) {
  await platform.agent(receiver);
  const sender = await platform.agent('postman');
  await Promise.all(contents.map((content) => sender.send({ receiver, content })));
}

describe('send and listen', () => {
  it('carry KQML as it was written, and acknowledge only what was printed', async () => {
    const listener = start('listen', '--as', 'bob', '--count', '1');
    await expect.poll(() => listener.output.stderr).toContain('listening as bob');

    const receipt = await json('send', '--as', 'ann', '(TELL :content (a "b") :x 1 :receiver bob)');

    expect(receipt).toMatchObject({ messageId: expect.any(String), receiverCount: 1 });
    expect(await listener.ended).toMatchObject({
      status: 0,
      stdout: '(TELL :content (a "b") :x 1 :receiver bob :sender ann)\n',
    });
    await mailFor('bob', { n: 1 }, 'second', 'third');
    expect(await json('listen', '--as', 'bob', '--count', '1')).toMatchObject({
      performative: 'tell',
      sender: 'postman',
      contentType: 'json',
      content: { n: 1 },
    });
    expect(await platform.waiting('bob')).toBe(2);
  });

  it('print JSON as it was sent, wherever a message is shown', async () => {
    const value = { json: '{"id":\n 9007199254740993,"far":1e999,"price":1.10}' };
    const exact = '{"id": 9007199254740993,"far":1e999,"price":1.10}';
    const parameters = [{ name: 'extra', value }];
    const envelope = { performative: 'tell', sender: 'exact', receiver: 'exact', parameters };
    await platform.agent('exact');
    const send = () =>
      platform.transport.sendMessage({ envelope: { ...envelope, content: value } });
    await Promise.all([send(), send()]);

    const peeked = await entente('inboxes', 'peek', 'exact', '--json');
    const heard = await entente('listen', '--as', 'exact', '--count', '1', '--json');
    await platform.transport.deleteInbox({ agent: 'exact', inbox: 'main' });
    const dead = await entente('dead-letters', 'list', '--agent', 'exact', '--json');

    for (const { stdout } of [peeked, heard, dead]) {
      expect(stdout).toContain(`"content":${exact},"parameters":{"extra":${exact}}`);
      expect(JSON.parse(stdout)).toBeTypeOf('object');
    }
  });

  it('say when the reply is due', async () => {
    await platform.agent('punctual');
    await entente('send', '--reply-by', '1h', '(request :receiver punctual :reply-with q)');

    const [{ replyBy, acceptedAt }] = await json('inboxes', 'peek', 'punctual');

    expect(Math.round((Date.parse(replyBy) - Date.parse(acceptedAt)) / 60_000)).toBe(60);
  });

  it('keep a message on one line, and from driving the terminal', async () => {
    const text = 'one\ntwo\u001b[2J\u009b\u202e';
    await mailFor('terminal', text, text);

    const plain = await entente('listen', '--as', 'terminal', '--count', '1');
    const exact = await entente('listen', '--as', 'terminal', '--count', '1', '--json');

    expect(plain.stdout).toContain(String.raw`:content "one\ntwo\u001b[2J\u009b\u202e")`);
    expect(exact.stdout).toMatch(/^[ -~]+\n$/);
    expect(JSON.parse(exact.stdout).content).toBe(text);
  });

  it('acknowledge nothing that could not be written', async () => {
    await mailFor('unread', 'keep me');
    const listener = start('listen', '--as', 'unread');
    listener.child.stdout.destroy();

    expect(await listener.ended).toMatchObject({ status: 0 });
    expect(await platform.waiting('unread')).toBe(1);
  });

  it('stop, saying why, when another reader takes over', async () => {
    const listener = start('listen', '--as', 'displaced');
    await expect.poll(() => listener.output.stderr).toContain('listening');

    await (await platform.agent('displaced')).start();

    expect(await listener.ended).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/reader/),
    });
  });
});

describe('ask', () => {
  it('prints a reply, a stream or a refusal', async () => {
    const agent = await platform.agent('oracle');
    agent.on('request', ({ sender }) => sender);
    agent.on('stream-all', function* () {
      yield* ['a', 'b'];
    });
    await agent.start();

    expect(await entente('ask', '(request :receiver oracle :sender me :reply-with q)')).toEqual({
      status: 0,
      stdout: '(reply :sender oracle :receiver me :in-reply-to q :content "me")\n',
      stderr: '',
    });
    expect((await entente('ask', '(stream-all :receiver oracle)')).stdout).toMatch(
      /^\(tell .*"a"\)\n\(tell .*"b"\)\n$/,
    );
    expect(await entente('ask', '(achieve :receiver oracle)')).toEqual({
      status: 1,
      stdout: expect.stringMatching(/^\(sorry /),
      stderr: oneLine('oracle answered sorry'),
    });
  });
});

it('sniff prints matching traffic without taking it, and leaves nothing behind', async () => {
  const sniffer = start('sniff', '(tell &key :receiver watched)', '--as', 'spy');
  const everything = start('sniff', '--json');
  for (const { output } of [sniffer, everything])
    await expect.poll(() => output.stderr).toContain('sniffing');

  await mailFor('unwatched', 'private');
  await mailFor('watched', 'public');

  await expect.poll(() => sniffer.output.stdout).toEqual(oneLine('"public"'));
  await expect.poll(() => everything.output.stdout).toMatch(/"private".*\n.*"public"/);
  for (const { child, ended } of [sniffer, everything]) {
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ status: 0 });
  }
  expect(await platform.waiting('watched')).toBe(1);
  expect(await platform.inboxes('spy')).toHaveLength(1);
  expect((await platform.inboxes('')).filter(({ agent }) => /^anon/.test(agent))).toEqual([]);
});

it('sniff says how much it missed', async () => {
  const sniffer = start('sniff', '(flood . *)');
  await expect.poll(() => sniffer.output.stderr).toContain('sniffing');
  const sender = await platform.agent();
  const draft = { performative: 'flood', content: 'x'.repeat(200) };

  sniffer.child.stdout.pause();
  await Promise.all(numbers(14_000).map(() => sender.send(draft)));
  sniffer.child.stdout.resume();

  const accountedFor = () => {
    const missed = [...sniffer.output.stderr.matchAll(/missed (\d+)/g)];
    const printed = sniffer.output.stdout.split('\n').length - 1;
    return missed.length && missed.reduce((sum, [, count]) => sum + Number(count), printed);
  };
  await expect.poll(accountedFor).toBe(14_000);
});

it('inboxes are listed, peeked into, purged and deleted', async () => {
  await mailFor('hoarder', 'a', 'b', 'c');

  const [table, list, lines, peeked] = await Promise.all([
    entente('inboxes', 'list'),
    json('inboxes', 'list', 'hoarder'),
    entente('inboxes', 'peek', 'hoarder', '--count', '2'),
    json('inboxes', 'peek', '--as', 'hoarder'),
  ]);

  expect(table.stdout).toMatch(/^AGENT +INBOX +WAITING[^]*\nhoarder +main +3 /);
  expect(list).toMatchObject([{ agent: 'hoarder', name: 'main', waiting: 3, readers: 0 }]);
  expect(lines.stdout).toMatch(/^\(.*"a"\)\n\(.*"b"\)\n$/);
  expect(peeked).toMatchObject([{ content: 'a' }, { content: 'b' }, { content: 'c' }]);
  expect((await entente('inboxes', 'purge', 'hoarder')).stdout).toBe('purged 3 messages\n');
  await mailFor('hoarder', 'd');
  expect(await json('inboxes', 'delete', 'hoarder')).toEqual({ deadLetters: 1 });
});

it('dead letters are listed, replayed and dropped', async () => {
  await mailFor('deaf', 'a', 'b', 'c');
  const deaf = await platform.agent('deaf');
  await deaf.start();
  await expect.poll(() => platform.deadLetters('deaf')).toHaveLength(3);
  await deaf.close();

  const letters = await json('dead-letters', 'list', '--agent', 'deaf');
  const [first, second] = letters.map(({ id }) => String(id));

  expect(letters[0]).toMatchObject({
    agent: 'deaf',
    reason: 'rejected',
    message: { content: 'a' },
  });
  expect((await entente('dead-letters', 'list')).stdout).toMatch(
    /deaf +rejected: deaf has no handler/,
  );
  expect(await entente('dead-letters', 'replay', first, '999999')).toEqual({
    status: 1,
    stdout: 'replayed 1 dead letter\n',
    stderr: oneLine('999999 was not replayed'),
  });
  expect(await json('dead-letters', 'drop', second)).toEqual({ dropped: 1 });
  expect(await json('dead-letters', 'replay', '--all', '--agent', 'deaf')).toMatchObject({
    replayed: 1,
  });
  expect(await json('dead-letters', 'list', '--agent', 'deaf')).toEqual([]);
  expect(await platform.waiting('deaf')).toBe(2);
});

it.each([
  [2, 'bad message.*line 1', ['send', '(tell :content']],
  [2, 'bad pattern', ['sniff', 'tell']],
  [2, 'a duration such as', ['ask', '(request)', '--timeout', 'soon']],
  [2, 'HOST:PORT', ['listen', '--server', 'nowhere']],
  [2, 'not to b', ['ask', '(request :sender a)', '--as', 'b']],
  [2, 'whose inbox', ['inboxes', 'purge']],
  [2, 'ids or --all', ['dead-letters', 'drop']],
  [1, 'nobody', ['send', '(tell :receiver nobody)']],
  [1, 'within 50 ms', ['ask', '(request :receiver mute)', '--as', 'mute', '--timeout', '50ms']],
])('exits %i, naming the cause "%s"', async (status, cause, args) => {
  expect(await entente(...args)).toEqual({ status, stdout: '', stderr: oneLine(cause) });
});

it('makes up plain names in open mode, which has no others', async () => {
  const { env } = await startPlatform({}, 'single', { secure: false });
  const names = (...args) => node([ENTENTE, 'names', ...args], env).ended;

  const [first, second, list] = await Promise.all([
    names('create', 'w'),
    names('create', 'w'),
    names('list'),
  ]);

  expect(first.stdout).toMatch(/^w-\w+\n$/);
  expect(second.stdout).not.toBe(first.stdout);
  expect(list).toMatchObject({ status: 2, stderr: oneLine('--secure') });
});

it('says what to start when no platform is there', async () => {
  const server = `127.0.0.1:${await freePort()}`;
  const commands = [['send', '(tell)'], ['listen'], ['dead-letters', 'list', '--json']];

  for (const result of await Promise.all(commands.map((c) => entente(...c, '--server', server))))
    expect(result).toEqual({ status: 1, stdout: '', stderr: oneLine('entente up') });
});
