import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { startOpenPlatform, startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';
import {
  findAgent,
  patternsOf,
  receiveOverGrpc,
  sendOverGrpc,
  GrpcMailbox,
} from '../support/over-grpc.js';

const NEWS = '(tell &key :content (news . *))';

describe('a taken name', () => {
  it.each(['5m', '0'])(
    "passes on when its holder's connection ends, but not when it unregisters (hold %s)",
    async (kqmlHold) => {
      const platform = await startPlatform({ kqmlHold });
      const halfOpen = await TripsClient.register(platform.kqmlPort(0), 'scale');
      const leaver = await TripsClient.register(platform.kqmlPort(0), 'clerk');
      const [clerk, scale] = await Promise.all([
        TripsClient.register(platform.kqmlPort(1), 'clerk'),
        TripsClient.register(platform.kqmlPort(1), 'scale :group tools', NEWS),
      ]);
      expect((await scale.sync()).match(/SocketClient/g)).toHaveLength(2);

      scale.send('(tell :content (module-status ready))');
      expect(await scale.next()).toContain('client not registered');

      leaver.send('(unregister :name clerk)');
      await leaver.sync();
      await halfOpen.close();
      await expect.poll(() => patternsOf(platform, 'scale').catch(() => [])).toEqual([NEWS]);
      scale.send('(tell :content (news 1))', '(tell :receiver tools :content (hi))');

      expect(await scale.unread()).toEqual([
        '(tell :content (news 1) :sender SCALE)',
        '(tell :receiver tools :content (hi) :sender SCALE)',
      ]);
      expect(await clerk.sync()).toMatch(/^\(STATUS \(SCALE ready\) \(SocketClient-\d /);
    },
  );

  it('goes in turn to short runs that overlap, so each is stamped and they stay in order', async () => {
    const platform = await startPlatform();
    const sink = await TripsClient.register(platform.kqmlPort(), 'sink');
    const tells = Array.from({ length: 12 }, (_, run) => `(tell :receiver sink :content ${run}`);

    for (const tell of tells) {
      const script = await TripsClient.connect(platform.kqmlPort());
      script.socket.end(`(register :name script) ${tell})`);
      await once(script.socket, 'finish');
    }

    expect(await sink.take(tells.length)).toEqual(tells.map((tell) => `${tell} :sender SCRIPT)`));
  });

  it('is not refused to a module that reconnects at once', async () => {
    const platform = await startPlatform();
    for (let run = 0; run < 10; run++) {
      const module = await TripsClient.register(platform.kqmlPort(run), 'restless');
      expect(await module.sync()).toContain('(RESTLESS CONNECTED)');
      module.socket.destroy();
    }
  });
});

describe('names', () => {
  it("of the platform, of groups and of other kinds of agent are not a module's to take", async () => {
    // Only in open mode can a test register a CASA agent in the gateway's place.
    const platform = await startOpenPlatform();
    const { transport } = platform;
    await transport.registerAgent({ name: 'native' });
    await transport.pullMessages({ agent: 'native' });
    await transport.registerAgent({
      name: 'casa-agent',
      spec: { dialect: 'casa', holdMs: 60_000 },
    });
    await transport.defineGroup({ name: 'team' });
    await sendOverGrpc(platform, { receiver: 'native' });
    const module = await TripsClient.connect(platform.kqmlPort());

    for (const name of ['NATIVE', 'casa-agent', 'team', 'Facilitator'])
      module.send(`(register :name ${name})`);
    module.send(
      '(tell :sender facilitator :receiver native :reply-with f1)',
      '(broadcast :content (tell :sender FACILITATOR :content (start-conversation)))',
    );

    expect(await module.unread()).toEqual([
      '(error :sender FACILITATOR :in-reply-to f1 :comment "a module cannot send as facilitator")',
      '(error :sender FACILITATOR :comment "a module cannot send as facilitator")',
    ]);
    expect(await module.sync()).toBe('(STATUS (SocketClient-1 CONNECTED) (FACILITATOR READY))');
    expect(await findAgent(platform, 'native')).toMatchObject({ waiting: 1, connected: false });
    expect((await receiveOverGrpc(platform, 'native')).origin.dialect).toBe('');
    await expect
      .poll(() => platform.logs())
      .toContainEqual(
        expect.objectContaining({ msg: 'refused a TRIPS module its name', agent: 'NATIVE' }),
      );
  });

  it("come and go without the connection's subscriptions, groups and status", async () => {
    const platform = await startPlatform();
    const desk = await TripsClient.register(platform.kqmlPort(1), 'desk');
    const module = await TripsClient.connect(platform.kqmlPort(0));
    const expectBoth = async (n) => {
      await module.sync();
      desk.send(`(tell :content (news ${n}))`, `(tell :receiver team :content (n ${n}))`);
      expect((await module.take(2)).sort()).toEqual([
        `(tell :content (news ${n}) :sender DESK)`,
        `(tell :receiver team :content (n ${n}) :sender DESK)`,
      ]);
    };

    module.send(`(subscribe :content ${NEWS})`, '(register :name one :group team)');
    await expectBoth(1);
    module.send('(register :name two)', '(tell :content (module-status (busy 3)))');
    expect(await module.sync()).toContain('(DESK CONNECTED) (ONE (busy 3)) (FACILITATOR READY)');
    module.send('(unregister :name one)');
    await expectBoth(2);
    expect(await desk.sync()).toContain('(DESK CONNECTED) (TWO (busy 3)) (FACILITATOR READY)');
    module.send('(unregister :name two)');
    await expectBoth(3);

    expect(await module.unread()).toEqual([]);
    await module.close();
    await expect
      .poll(async () => (await platform.transport.listAgents({})).agents.map(({ name }) => name))
      .toEqual(['desk']);
  });

  it('return, with their subscriptions, to a module whose agent an operator ends', async () => {
    const platform = await startPlatform();
    const module = await TripsClient.register(platform.kqmlPort(), 'scale', NEWS);
    const { id } = await findAgent(platform, 'scale');

    await platform.transport.unregisterAgent({ name: 'scale' });

    await expect.poll(() => patternsOf(platform, 'scale').catch(() => [])).toEqual([NEWS]);
    expect((await findAgent(platform, 'scale')).id).not.toBe(id);
    expect(await module.sync()).toBe('(STATUS (SCALE CONNECTED) (FACILITATOR READY))');
  });
});

describe('a :sender', () => {
  it("is the origin if the connection has that name, and never draws the platform's error to a gRPC agent", async () => {
    const platform = await startPlatform();
    const ann = await GrpcMailbox.open(platform, 'ann');
    const module = await TripsClient.register(platform.kqmlPort(), 'first');

    module.send('(tell :sender ann :receiver nobody :reply-with q1)');
    expect(await module.next()).toMatch(/^\(error .*:in-reply-to q1/);
    module.send('(register :name second)');
    for (const sender of ['SECOND', 'stranger'])
      module.send(`(tell :sender ${sender} :receiver ann)`);

    expect((await ann.next()).origin.agent).toBe('second');
    expect((await ann.next()).origin.agent).toBe('first');
  });
});
