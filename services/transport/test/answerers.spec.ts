import { PLATFORM_ORIGIN, sendOptions } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { note, startHub } from './harness.mjs';

const TRIPS = { anonymous: false, dialect: 'trips', attributes: {} };
const caller = (name, serial, more = {}) => ({
  ...{ id: `id-${serial}`, name, serial, principal: `owner of ${name}`, trustLevel: 5 },
  ...{ roles: [], expiresAtMs: Infinity, ...more },
});
const VERIFIED = { boss: caller('boss', 1), aide: caller('aide', 2), eve: caller('eve', 3) };
const MODULES = ['planner', 'parser', 'stray'];

/** Three verified agents and three modules. `send` takes the name of the real sender first. */
async function startSecureHub() {
  const hub = await startHub();
  const asService = (service) =>
    hub.apiFor({ service, caller: caller('', 0, { id: service, roles: ['service'] }) });
  for (const [name, one] of Object.entries(VERIFIED))
    await hub.apiFor({ caller: one }).registerAgent({ name });
  for (const name of MODULES) await asService('gateway').registerAgent({ name, spec: TRIPS });
  function send(from, receiver, text, { options, ...fields } = {}) {
    const api = from in VERIFIED ? hub.apiFor({ caller: VERIFIED[from] }) : asService('gateway');
    const origin =
      from in VERIFIED ? undefined : { agent: from, trust: 'TRUST_ASSERTED', dialect: 'trips' };
    return api.sendMessage({
      envelope: note(receiver, text, { sender: from, ...fields }),
      options: sendOptions({ origin, ...options }),
    });
  }
  return {
    ...{ hub, send, asService },
    ask: (receiver, replyWith = 'q') => send('planner', receiver, 'may I?', { replyWith }),
    /** Has each of them answer, and gives those whose answers have reached the planner so far. */
    async heardFrom(answerers, fields = {}) {
      for (const from of answerers)
        await send(from, 'planner', from, { inReplyTo: 'Q', ...fields });
      return hub.waiting('planner');
    },
  };
}

describe("in secure mode, a legacy agent's question", () => {
  it('is answered only by the agent that got it, however often and late, and through a restart', async () => {
    const { hub, ask, heardFrom } = await startSecureHub();
    await ask('boss');
    await hub.restart(90 * 24 * 3_600_000);

    expect(await heardFrom(['eve', 'stray', 'boss', 'boss'])).toEqual(['boss', 'boss']);
    const detail = expect.stringContaining('its sender got no question');
    expect(await hub.deadLetters()).toMatchObject([
      { agent: 'planner', detail, message: { origin: { agent: 'eve' } } },
      { agent: 'planner', detail, message: { origin: { agent: 'stray' } } },
    ]);
  });

  it('is answered by any legacy agent if it went to one, and by all who were asked under its label', async () => {
    const { ask, heardFrom } = await startSecureHub();
    await ask('parser');
    await ask('boss');
    await ask('aide');

    expect(await heardFrom(['eve', 'stray', 'boss', 'aide'])).toEqual(['stray', 'boss', 'aide']);
  });

  it('cannot be answered ahead of time, later, or in a broadcast', async () => {
    const { hub, ask, send, heardFrom } = await startSecureHub();
    await heardFrom(['eve']);
    await heardFrom(['eve'], { options: { delayMs: 1000 } });
    await ask('boss');
    await heardFrom(['boss'], { options: { delayMs: 1000 } });
    await heardFrom(['eve'], { performative: 'cancel' });
    await send('eve', '', 'eve', { inReplyTo: 'q', options: { broadcast: true } });

    await hub.inTime(() => hub.waiting('planner')).toEqual(['boss']);
  });

  it('is passed on only by those who got it', async () => {
    const { ask, send, heardFrom } = await startSecureHub();
    const question = '(ask-one :sender planner :reply-with q)';
    await send('stray', 'parser', 'prepared', { sender: 'planner', replyWith: 'q' });
    await ask('boss');
    await send('stray', 'eve', 'taken over', { sender: 'planner', replyWith: 'q' });
    await send('eve', 'eve', question, { performative: 'forward' });
    await send('boss', 'aide', question, { performative: 'forward' });

    expect(await heardFrom(['eve', 'stray', 'aide'])).toEqual(['aide']);
  });

  it("is not passed on by a stranger's forward through the facilitator that it went to", async () => {
    const { ask, asService, heardFrom } = await startSecureHub();
    const directory = asService('directory');
    await directory.registerAgent({ name: 'facilitator' });
    await ask('facilitator');

    const verified = { nameId: 'id-3', principal: 'owner of eve', trustLevel: 5, delegates: [] };
    const wrapper = { performative: 'forward', sender: 'facilitator' };
    await directory.sendMessage({
      envelope: note('eve', '(ask-one :sender planner :reply-with q)', wrapper),
      options: sendOptions({
        origin: { agent: 'eve', trust: 'TRUST_VERIFIED', dialect: '', verified },
      }),
    });

    expect(await heardFrom(['eve'])).toEqual([]);
  });

  it.each([
    ['that was asked', true],
    ["that asks in the planner's name", false],
  ])('is passed on by a module %s', async (_, wasAsked) => {
    const { ask, send, heardFrom } = await startSecureHub();
    if (wasAsked) await ask('parser');
    await send('parser', 'boss', 'may it?', { sender: 'planner', replyWith: 'q' });

    expect(await heardFrom(['eve', 'boss'])).toEqual(['boss']);
  });

  it('is answered under its own label if it is inside a standby', async () => {
    const { send, heardFrom } = await startSecureHub();
    const standby = { performative: 'standby', replyWith: 's' };
    await send('planner', 'boss', '(stream-all :reply-with 12)', standby);

    expect(await heardFrom(['eve', 'boss'], { inReplyTo: 'kqml:12' })).toEqual(['boss']);
  });

  it('is answered by the agent that it was for, if a service took it', async () => {
    const { hub, send, heardFrom } = await startSecureHub();
    const spec = { replyLabel: 'task', claimsLabel: true, maxMessages: 0, maxBytes: 0 };
    const service = hub.apiFor({ service: 'directory' });
    await service.registerAgent({ name: 'facilitator' });
    await service.createInbox({ agent: 'facilitator', inbox: 'answers', spec });
    await send('planner', 'boss', 'my bid', { inReplyTo: 'task-1', replyWith: 'q' });

    expect(await hub.waiting('boss')).toEqual([]);
    expect(await heardFrom(['eve', 'boss'])).toEqual(['boss']);
  });

  it('may be answered in public, even if its asker has no name', async () => {
    const { hub, send } = await startSecureHub();
    await send('', 'boss', 'who is there?', { replyWith: 'q' });

    for (const from of ['eve', 'boss'])
      await send(from, '', from, { inReplyTo: 'q', options: { broadcast: true } });

    expect(await hub.waiting('parser')).toEqual(['boss']);
  });

  it("leaves the platform's word alone, and an asker's own cancellation", async () => {
    const { ask, asService, heardFrom } = await startSecureHub();
    await ask('boss');
    await asService('directory').sendMessage({
      envelope: note('planner', 'too late', { sender: 'facilitator', inReplyTo: 'q' }),
      options: sendOptions({ origin: PLATFORM_ORIGIN }),
    });

    const cancel = { performative: 'discard', inReplyTo: 'mine' };
    expect(await heardFrom(['eve'], cancel)).toEqual(['too late', 'eve']);
  });

  it('is forgotten when its asker ends, and is not crowded out by a busier one', async () => {
    const { hub, ask, send, heardFrom } = await startSecureHub();
    await ask('boss');
    await send('stray', 'boss', 'bye', { replyWith: 'last' });
    await hub.api.unregisterAgent({ name: 'stray' });
    const [{ id }] = (await hub.api.listAgents({ names: ['parser'] })).agents;
    await hub.sql(`
      WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200100)
      INSERT INTO transport.answerers SELECT CAST(i AS TEXT), ${id}, ${2 ** 50} + i FROM n`);

    const counts = 'SELECT count(*) AS count FROM transport.answerers GROUP BY agent_id ORDER BY 1';
    hub.clock.advance(60_000);
    await hub
      .inTime(async () => (await hub.sql(counts)).map(({ count }) => count))
      .toEqual([2, 2, 199_996]);
    expect(await heardFrom(['boss'])).toEqual(['boss']);
  });
});

it('stores and checks nothing in open mode', async () => {
  const hub = await startHub({}, 'boss');
  await hub.serviceApi.registerAgent({ name: 'planner', spec: TRIPS });

  await hub.send('boss', 'may I?', { sender: 'planner', replyWith: 'q' });
  await hub.send('planner', 'eve', { sender: 'eve', inReplyTo: 'q' });

  expect(await hub.waiting('planner')).toEqual(['eve']);
  expect(await hub.sql('SELECT key FROM transport.answerers')).toEqual([]);
});
