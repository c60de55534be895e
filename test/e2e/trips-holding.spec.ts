import { describe, expect, it } from 'vitest';
import { startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';
import { deadLetters, drop, findAgent, patternsOf } from '../support/over-grpc.js';

const NEWS = '(tell &key :content (news . *))';
const SPORT = '(tell &key :content (sport . *))';
const READY = '(tell :content (module-status ready))';

const waitingFor = async (platform, name) => (await findAgent(platform, name))?.waiting;

describe('a module that is away', () => {
  it('gets its direct, group and subscribed mail in order, through another replica', async () => {
    const platform = await startPlatform();
    const desk = await TripsClient.register(platform.kqmlPort(0), 'desk');
    const first = await TripsClient.register(platform.kqmlPort(0), 'reader :group staff', NEWS);
    desk.send('(tell :receiver reader :content (seen))');
    await first.next();
    await drop(platform, first, 'reader');

    desk.send(
      '(tell :receiver reader :content (one))',
      '(tell :content (news two))',
      '(tell :receiver staff :content (three))',
    );
    expect(await desk.unread()).toEqual([]);
    expect(await desk.sync()).toBe('(STATUS (DESK CONNECTED) (FACILITATOR READY))');
    const second = await TripsClient.register(platform.kqmlPort(1), 'READER');
    desk.send('(tell :receiver staff :content (not-rejoined))');
    await desk.sync();

    expect(await second.unread()).toEqual([
      '(tell :receiver reader :content (one) :sender DESK)',
      '(tell :content (news two) :sender DESK)',
      '(tell :receiver staff :content (three) :sender DESK)',
    ]);
  });

  it('adopts identical subscriptions, and loses the rest when ready or after 5 s', async () => {
    const platform = await startPlatform();
    const port = platform.kqmlPort();
    const desk = await TripsClient.register(port, 'desk');
    for (const name of ['silent', 'java', 'lisp'])
      await drop(platform, await TripsClient.register(port, name, NEWS, NEWS, SPORT), name);
    await TripsClient.register(port, 'silent', NEWS);
    const lisp = await TripsClient.register(port, 'lisp', NEWS.toUpperCase());
    const java = await TripsClient.register(port, 'java', NEWS);

    java.send('(tell :content (module-status loading))');
    await java.sync();
    expect(await patternsOf(platform, 'java')).toEqual([NEWS, NEWS, SPORT]);
    java.send(READY);
    lisp.send('(tell :content (component-status :who lisp :what READY))');
    await Promise.all([java.sync(), lisp.sync()]);
    desk.send('(tell :content (sport 1))', '(tell :content (news 1))');
    await desk.sync();

    for (const module of [java, lisp])
      expect(await module.unread()).toEqual(['(tell :content (news 1) :sender DESK)']);
    await expect.poll(() => patternsOf(platform, 'silent')).toEqual([NEWS]);
  });

  it('is given up after the hold: its mail is dead letters, and askers get an error', async () => {
    const platform = await startPlatform({ kqmlHold: '3s' });
    const asker = await TripsClient.register(platform.kqmlPort(0), 'asker');
    await drop(platform, await TripsClient.register(platform.kqmlPort(1), 'gone'), 'gone');

    asker.send(
      '(tell :receiver gone :content (fact))',
      '(request :receiver gone :reply-with q1 :content (question))',
    );

    expect(await asker.next()).toMatch(/^\(error .*:in-reply-to q1 /);
    expect(await deadLetters(platform, 'gone')).toMatchObject([
      { text: '(fact)', reason: 'RECEIVER_GONE' },
      { text: '(question)', reason: 'RECEIVER_GONE' },
    ]);
    asker.send('(tell :receiver gone :content (late))');
    expect(await asker.unread()).toEqual([
      '(error :sender FACILITATOR :receiver ASKER :comment "unknown receiver: gone")',
    ]);
  });

  it('is not waited for if it was told to exit or unregistered, and misses an exit', async () => {
    const platform = await startPlatform();
    const port = platform.kqmlPort(1);
    const boss = await TripsClient.register(platform.kqmlPort(0), 'boss');

    const told = await TripsClient.register(port, 'told');
    boss.send('(REQUEST :receiver told :content (EXIT 0))');
    expect(await told.next()).toBe('(REQUEST :receiver told :content (EXIT 0) :sender BOSS)');
    await told.close();
    await expect.poll(() => findAgent(platform, 'told')).toBeUndefined();

    const leaver = await TripsClient.register(port, 'leaver');
    leaver.send('(tell :receiver leaver :content (last))', '(unregister :name leaver)');
    expect(await leaver.unread()).toEqual([
      '(tell :receiver leaver :content (last) :sender LEAVER)',
    ]);
    expect(await findAgent(platform, 'leaver')).toBeUndefined();

    await drop(platform, await TripsClient.register(port, 'away'), 'away');
    boss.send(
      '(request :receiver away :content (exit))',
      '(request :receiver away :content (exits))',
    );
    await boss.sync();
    const back = await TripsClient.register(port, 'away');
    expect(await back.unread()).toEqual(['(request :receiver away :content (exits) :sender BOSS)']);
    expect(await deadLetters(platform, 'away')).toMatchObject([
      { text: '(exit)', detail: expect.stringContaining('an exit request is not held') },
    ]);
  });
});

describe('a restart of the platform', () => {
  it.each(['crash', 'stop'])('holds names, subscriptions and mail over a %s', async (end) => {
    const platform = await startPlatform();
    const desk = await TripsClient.register(platform.kqmlPort(), 'desk');
    await TripsClient.register(platform.kqmlPort(), 'connected', NEWS);
    await drop(platform, await TripsClient.register(platform.kqmlPort(), 'away'), 'away');
    desk.send('(tell :receiver away :content (before))');
    await desk.sync();

    await platform[end]();
    await platform.start();
    const sender = await TripsClient.connect(platform.kqmlPort());
    sender.send('(tell :receiver away :content (after))', '(tell :content (news 1))');
    expect(await sender.unread()).toEqual([]);

    const away = await TripsClient.register(platform.kqmlPort(1), 'away');
    const connected = await TripsClient.register(platform.kqmlPort(1), 'connected');
    expect(await away.take(2)).toEqual([
      '(tell :receiver away :content (before) :sender DESK)',
      '(tell :receiver away :content (after))',
    ]);
    // The answer to its last sync may come again, since a crash can lose an acknowledgement.
    await expect.poll(() => connected.next()).toBe('(tell :content (news 1))');
  });

  it('with --fresh turns held mail into dead letters', async () => {
    const platform = await startPlatform({}, 'single');
    const desk = await TripsClient.register(platform.kqmlPort(), 'desk');
    await drop(platform, await TripsClient.register(platform.kqmlPort(), 'away', NEWS), 'away');
    desk.send('(tell :receiver away :content (stale))');
    await desk.sync();

    await platform.crash();
    await platform.start({ fresh: true });

    const away = await TripsClient.register(platform.kqmlPort(), 'away');
    expect(await away.unread()).toEqual([]);
    await expect.poll(() => patternsOf(platform, 'away')).toEqual([]);
    expect(await deadLetters(platform, 'away')).toMatchObject([
      { text: '(stale)', detail: expect.stringContaining('--fresh') },
    ]);
  });
});

describe('a module that stops reading', () => {
  it('blocks nobody, and gets everything in order once it reads again', async () => {
    const platform = await startPlatform();
    const port = platform.kqmlPort();
    const [stuck, sender, other] = await Promise.all(
      ['stuck', 'sender', 'other'].map((name) => TripsClient.register(port, name)),
    );
    const count = 300;
    const padding = 'x'.repeat(100_000);
    stuck.socket.pause();

    for (let n = 0; n < count; n++)
      sender.send(`(tell :receiver stuck :n ${n} :content "${padding}")`);
    sender.send('(tell :receiver other :content (not-blocked))');
    expect(await other.next()).toBe('(tell :receiver other :content (not-blocked) :sender SENDER)');
    expect(await waitingFor(platform, 'stuck')).toBeGreaterThan(count / 3);

    stuck.socket.resume();
    const numbers = (await stuck.take(count)).map((line) => Number(/:n (\d+)/.exec(line)[1]));
    expect(numbers).toEqual(Array.from({ length: count }, (_, n) => n));
    await expect.poll(() => waitingFor(platform, 'stuck')).toBe(0);
  });
});
