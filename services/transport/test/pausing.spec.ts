import { describe, expect, it, onTestFinished } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const pause = (hub, name, paused = true) => hub.api.pauseDelivery({ name, paused });
const legacy = (holdMs) => ({ holdMs, anonymous: false, dialect: 'trips', attributes: {} });

describe('paused delivery', () => {
  it.each(['READ_MODE_TAKE_OVER', 'READ_MODE_SHARED'])(
    'keeps mail from a reader in %s, and then gives it in order',
    async (mode) => {
      const hub = await startHub({}, 'ann');
      const reader = await hub.open('ann', { mode });
      await pause(hub, 'ann');
      for (const text of ['1', '2', '3']) await hub.send('ann', text);
      expect(await reader.rest()).toEqual([]);

      await pause(hub, 'ann', false);

      expect(texts(await reader.take(3))).toEqual(['1', '2', '3']);
    },
  );

  it('keeps mail from a pull, through a restart, and wakes one that waits', async () => {
    const hub = await startHub({}, 'ann');
    await hub.send('ann', 'early');
    await pause(hub, 'ann');
    await hub.restart();
    expect((await hub.api.pullMessages({ agent: 'ann' })).deliveries).toEqual([]);

    const pulled = hub.api.pullMessages({ agent: 'ann', waitMs: 60_000 });
    await hub.roundTrip();
    await pause(hub, 'ann', false);

    expect(texts((await pulled).deliveries)).toEqual(['early']);
  });

  it('covers an inbox that is made later, but not one for replies', async () => {
    const hub = await startHub({}, 'ann');
    const spec = { replyLabel: 'q', maxMessages: 0, maxBytes: 0 };
    await hub.api.createInbox({ agent: 'ann', inbox: 'replies', spec });
    await pause(hub, 'ann');
    await hub.api.createInbox({ agent: 'ann', inbox: 'news' });
    const subscriptions = [{ id: 'all', pattern: '(tell . *)' }];
    await hub.api.subscribe({ agent: 'ann', inbox: 'news', subscriptions });
    await hub.send('', 'story');
    await hub.send('ann', 'answer', { inReplyTo: 'q' });
    const pull = async (inbox) =>
      texts((await hub.api.pullMessages({ agent: 'ann', inbox })).deliveries);

    expect([await pull('news'), await pull('replies')]).toEqual([[], ['answer']]);
    expect(await hub.waiting('ann', 'news')).toEqual(['story']);
  });

  it('stops the hold of a named agent, and starts it afresh afterwards', async () => {
    const hub = await startHub();
    await (await hub.open('scale', { register: legacy(2000) })).close();
    await hub.api.registerAgent({
      name: 'anon-1',
      spec: { ...legacy(2000), anonymous: true, dialect: '' },
    });
    await pause(hub, 'scale');
    await pause(hub, 'anon-1');
    await (await hub.open('scale', { register: legacy(2000) })).close(true);

    await hub.inTime(() => hub.agentNames()).toEqual(['scale']);
    await hub.passTime(5000);
    await pause(hub, 'scale', false);
    await hub.passTime(1000);
    expect(await hub.agentNames()).toEqual(['scale']);
    await hub.inTime(() => hub.agentNames()).toEqual([]);
  });

  it('passes to the next legacy agent of the name, unless it is lifted in between', async () => {
    const hub = await startHub();
    for (const name of ['scale', 'crane']) {
      await hub.api.registerAgent({ name, spec: legacy(2000) });
      await pause(hub, name);
      await hub.api.unregisterAgent({ name });
    }
    await pause(hub, 'crane', false);
    await hub.restart();
    expect((await hub.api.listAgents({ names: ['scale', 'crane'] })).paused).toEqual({
      names: ['scale'],
    });

    const scale = await hub.open('scale', { register: legacy(2000) });
    const crane = await hub.open('crane', { register: legacy(2000) });
    for (const name of ['scale', 'crane']) await hub.send(name, 'hello');

    expect([texts(await crane.take()), await scale.rest()]).toEqual([['hello'], []]);
    await pause(hub, 'scale', false);
    expect(texts(await scale.take())).toEqual(['hello']);
  });

  it('leaves a later agent of the name alone', async () => {
    const hub = await startHub();
    const { agent } = await hub.api.registerAgent({ name: 'ann' });
    await hub.api.unregisterAgent({ name: 'ann' });
    await hub.api.registerAgent({ name: 'ann' });

    await expect(
      hub.api.pauseDelivery({ name: 'ann', paused: true, agentId: agent.id }),
    ).rejects.toEqual(failsWith('NOT_FOUND'));
  });
});

it('hints at legacy and paused agents first, then at changes, and never at mere mail', async () => {
  const hub = await startHub({}, 'ann', 'bob');
  await hub.api.registerAgent({ name: 'scale', spec: legacy(60_000) });
  await pause(hub, 'bob');
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const hints = hub.api.watchAgents({}, { signal: stop.signal })[Symbol.asyncIterator]();
  const next = async () => (await hints.next()).value;
  const first = await next();
  expect([first.isFresh, first.names.sort()]).toEqual([true, ['bob', 'scale']]);

  await hub.send('bob', 'hello');
  await hub.open('ann');
  expect(await next()).toEqual({ names: ['ann'], isFresh: false });
  await hub.api.unregisterAgent({ name: 'scale' });
  expect(await next()).toEqual({ names: ['scale'], isFresh: false });
});
