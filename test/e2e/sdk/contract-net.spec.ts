import { describe, expect, it } from 'vitest';
import { node } from '../../support/programs.js';
import { gate, sharedPlatform } from './support.js';

const platform = sharedPlatform({}, undefined, { tasks: true });

async function bidder(name, group, handler) {
  const agent = await platform.agent(name);
  await agent.join(group);
  await agent.bid(handler).start();
  return agent;
}

const choose = (bids) => bids.sort((a, b) => a.content - b.content)[0];
/** Long enough to fail the test if the call waits for it. */
const biddingMs = 600_000;

describe('contract net', () => {
  it('runs the example', async () => {
    const env = { ENTENTE_SERVER: platform.deployment.server };
    expect(await node(['examples/contract-net.mjs'], env).ended).toMatchObject({
      status: 0,
      stdout: 'van won at 80: delivered to Leeds\n',
      stderr: '',
    });
  });

  it('has only the winner work, and tells the losers, as soon as all have answered', async () => {
    await bidder('cheap', 'movers', ({ text }) => ({ bid: 1, perform: () => `moved ${text}` }));
    await bidder('idle', 'movers', () => undefined);
    await bidder('broken', 'movers', () => Promise.reject(new Error('no prices')));
    const verdict = gate();
    const byHand = await platform.agent('by-hand');
    await byHand.join('movers');
    byHand.on('reject-proposal', ({ inReplyTo }) => verdict.open(inReplyTo));
    byHand.on('cfp', async ({ sender: receiver, replyWith: inReplyTo }) => {
      await byHand.send({
        performative: 'propose',
        receiver,
        inReplyTo,
        replyWith: 'mine',
        content: 2,
      });
    });
    await byHand.start();

    const contract = await (
      await platform.agent()
    ).callForProposals({ receiver: 'movers', content: 'a piano' }, { choose, biddingMs });

    expect(contract).toMatchObject({
      bid: { sender: 'cheap' },
      result: { performative: 'inform', text: 'moved a piano' },
    });
    expect(await verdict.opened).toBe('mine');
  });

  it('closes the bidding on time when someone is silent', async () => {
    await (await bidder('away', 'sleepers', () => undefined)).close();
    const call = (await platform.agent()).callForProposals(
      { receiver: 'sleepers' },
      { choose, biddingMs: 200 },
    );
    expect(await call).toBeUndefined();
  });

  it("rejects with the winner's failure", async () => {
    await bidder('clumsy', 'glaziers', () => ({
      bid: 1,
      perform: () => Promise.reject(new Error('it broke')),
    }));
    await expect(
      (await platform.agent()).callForProposals({ receiver: 'glaziers' }, { choose, biddingMs }),
    ).rejects.toMatchObject({
      name: 'RefusalError',
      message: 'clumsy answered failure: it broke',
    });
  });

  it('is honoured by a winner that has restarted since its bid', async () => {
    const handler = () => ({ bid: 1, perform: () => 'done' });
    const first = await bidder('forgetful', 'painters', handler);
    const restartThenChoose = async ([bid]) => {
      await first.close();
      await bidder('forgetful', 'painters', handler);
      return bid;
    };
    await expect(
      (await platform.agent()).callForProposals(
        { receiver: 'painters' },
        { choose: restartThenChoose, biddingMs },
      ),
    ).resolves.toMatchObject({ result: { text: 'done' } });
  });

  it('says what is wrong with a call', async () => {
    const agent = await platform.agent();
    await bidder('willing', 'roofers', () => ({ bid: 1, perform: () => 'done' }));
    const call = (receiver, options) => agent.callForProposals({ receiver }, options);

    await expect(call('roofers', {})).rejects.toThrow('"choose" function');
    await expect(call('roofers', { choose: () => 'willing' })).rejects.toThrow('one of the bids');
    await expect(call('nobody', { choose })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(call(undefined, { choose })).rejects.toThrow('nobody subscribes to this cfp');
    const worker = await platform.agent('pooled', { shared: true });
    expect(() => worker.bid(() => undefined)).toThrow('a shared agent cannot bid');
  });
});

describe("a handler's deadline", () => {
  async function relay(name, handler) {
    await (
      await platform.agent(`${name}-end`)
    )
      .on('request', ({ replyBy }) => ({ replyBy }))
      .start();
    const agent = await platform.agent(name);
    const ask = async (options) =>
      (await agent.ask({ receiver: `${name}-end` }, options)).content.replyBy ?? null;
    await agent
      .on('request', async ({ replyBy }) => ({ own: replyBy, passed: await handler(ask) }))
      .start();
    const asker = await platform.agent();
    return async () => (await asker.ask({ receiver: name }, { timeoutMs: 20_000 })).content;
  }

  it.each([
    ['at-once', (ask) => ask({ timeoutMs: 90_000 })],
    ['after-a-wait', (ask) => new Promise(setImmediate).then(() => ask())],
  ])('passes down to an ask made %s, from the first on', async (name, handler) => {
    const call = await relay(name, handler);
    for (const { own, passed } of [await call(), await call()]) expect(passed).toBe(own);
  });

  it("is its own among handlers that began before the agent's first question", async () => {
    const [both, end] = [gate(), await platform.agent('crowded-end')];
    await end.on('request', ({ replyBy }) => replyBy).start();
    const agent = await platform.agent('crowded', { concurrency: 2 });
    let running = 0;
    agent.on('request', async ({ replyBy }) => {
      if (++running === 2) both.open();
      await both.opened;
      return [replyBy, (await agent.ask({ receiver: end.name }, { timeoutMs: 90_000 })).content];
    });
    await agent.start();
    const asker = await platform.agent();

    const replies = await Promise.all(
      [10_000, 20_000].map((timeoutMs) => asker.ask({ receiver: 'crowded' }, { timeoutMs })),
    );

    for (const { content } of replies) expect(content[1]).toBe(content[0]);
  });

  it('leaves a shorter timeout, and an endless one, as they are', async () => {
    const call = await relay('choosy', (ask) =>
      Promise.all([ask({ timeoutMs: 10_000 }), ask({ timeoutMs: Infinity })]),
    );
    const { own, passed } = await call();
    expect(Date.parse(passed[0])).toBeLessThan(Date.parse(own));
    expect(passed[1]).toBeNull();
  });

  it('fails an ask at once if it has passed', async () => {
    const outcome = gate();
    const agent = await platform.agent('overdue');
    await agent.on('request', () => agent.ask({ receiver: 'overdue' }).catch(outcome.open)).start();
    await agent.send(`(request :receiver overdue :reply-with old :reply-by ${Date.now() - 1000})`);
    expect(await outcome.opened).toMatchObject({
      code: 'DEADLINE_EXCEEDED',
      message: expect.stringContaining('not asked'),
    });
  });
});
