import { sendOptions, StatusError, PLATFORM_ORIGIN } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { failsWith, note, startHub, texts } from './harness.mjs';

const DENIED = failsWith('PERMISSION_DENIED');
const holder = (name, serial, more = {}) => ({
  id: `id-${serial}`,
  name,
  serial,
  principal: `owner of ${name}`,
  trustLevel: 5,
  roles: [],
  expiresAtMs: Infinity,
  ...more,
});
const [ADA, BOB] = [holder('ada', 1), holder('bob', 2)];
const ADMIN = holder('', 0, { id: 'login', roles: ['admin'] });
const legacy = { holdMs: 60_000, anonymous: false, dialect: 'trips', attributes: {} };
const anonymous = { ...legacy, anonymous: true, dialect: '' };
const traffic = {
  pattern: '(* . *)',
  id: '',
  ownCopy: false,
  allTraffic: true,
  partition: 0,
  partitionCount: 0,
};

async function startSecureHub(...openAgents) {
  const hub = await startHub({}, ...openAgents);
  const as = (caller, service) => {
    const api = hub.apiFor({ caller, service });
    const send = (receiver, text, { options, ...fields } = {}) =>
      api.sendMessage({
        envelope: note(receiver, text, fields),
        options: sendOptions(options ?? {}),
      });
    return { ...api, send };
  };
  return {
    hub,
    as,
    ada: as(ADA),
    bob: as(BOB),
    admin: as(ADMIN),
    gateway: as(holder('', 0, { id: 'platform:gateway', roles: ['service'] }), 'gateway'),
  };
}

/** Plays the naming service's part. */
function namingWith(events, { oldest = 0, names = [] } = {}) {
  return {
    async *watchNames({ cursor }) {
      if (cursor < oldest) throw new StatusError('OUT_OF_RANGE', 'too old');
      yield { events: events.filter((event) => event.cursor > cursor) };
    },
    listNames: async () => ({ names, cursor: oldest, nextPageToken: '' }),
  };
}
const event = (cursor, kind, name) => ({ cursor, kind: `NAME_EVENT_KIND_${kind}`, name });

describe('sending', () => {
  it('shows receivers who really sent it, through a restart', async () => {
    const { hub, ada, bob } = await startSecureHub();
    await bob.registerAgent({ name: 'bob' });
    await ada.send('bob', 'hello', { sender: 'ADA' });
    await hub.restart();
    expect((await hub.peek('bob'))[0].message.origin).toEqual({
      agent: 'ADA',
      trust: 'TRUST_VERIFIED',
      dialect: '',
      verified: { nameId: 'id-1', principal: 'owner of ada', trustLevel: 5, delegates: [] },
    });
  });

  it('is only as oneself, even for an administrator', async () => {
    const { hub, ada, bob, admin } = await startSecureHub('from-open-mode');
    await ada.registerAgent({ name: 'anon-1', spec: anonymous });
    for (const api of [bob, admin])
      for (const sender of ['ada', 'anon-1', 'from-open-mode', 'nobody'])
        await expect(api.send('ada', 'forged', { sender })).rejects.toEqual(DENIED);
    await ada.send('ada', 'own', { sender: 'anon-1' });
    expect(await hub.waiting('ada')).toEqual(['own']);
  });

  it("keeps one caller's producer id and idempotency key from silencing another's mail", async () => {
    const { hub, ada, bob, as } = await startSecureHub();
    await ada.registerAgent({ name: 'ada' });
    for (const api of [ada, bob])
      await hub.sendBatchesBy(api, { producerId: 'same', to: 'ada', texts: ['batch'] });
    for (const id of ['one', 'other'])
      await as(holder('', 0, { id })).send('ada', 'keyed', { options: { idempotencyKey: 'same' } });
    expect(await hub.waiting('ada')).toEqual(['batch', 'batch', 'keyed', 'keyed']);
  });
});

describe('a delegate', () => {
  const delegate = (...permissions) => ({
    ...BOB,
    trustLevel: 2,
    delegation: { holder: ADA, permissions, via: ['eve', 'bob'] },
  });

  it.each(['send', 'read', 'manage'])('that may %s can do just that', async (permission) => {
    const { as, ada } = await startSecureHub();
    await ada.registerAgent({ name: 'anon-1', spec: anonymous });
    const api = as(delegate(permission));
    const allowed = async (agent) => {
      const calls = {
        send: api.send('bob', 'x', { sender: agent }),
        read: api.pullMessages({ agent }),
        manage: api.createInbox({ agent, inbox: 'more' }),
      };
      const outcomes = await Promise.allSettled(Object.values(calls));
      return Object.keys(calls).filter((_, index) => outcomes[index].status === 'fulfilled');
    };
    expect([await allowed('ada'), await allowed('anon-1'), await allowed('bob')]).toEqual([
      [permission],
      [],
      ['send', 'read', 'manage'],
    ]);
  });

  it('is named in the origin, with no more trust than its own', async () => {
    const { hub, as } = await startSecureHub();
    await as(delegate('send')).send('bob', 'x', { sender: 'ada' });
    expect((await hub.peek('bob'))[0].message.origin).toMatchObject({
      agent: 'ada',
      verified: { nameId: 'id-1', trustLevel: 2, delegates: ['eve', 'bob'] },
    });
  });
});

describe('the gateway', () => {
  const asserted = (agent) => ({ origin: { agent, trust: 'TRUST_ASSERTED', dialect: 'trips' } });

  it('speaks for legacy agents, but never as a verified name however that is spelled', async () => {
    const { hub, ada, gateway } = await startSecureHub();
    await ada.registerAgent({ name: 'ada' });
    for (const sender of [
      'ADA',
      'kqml:"ada"',
      '|ada|',
      'ONT::ada',
      'a\\da',
      ' ada',
      'ａｄａ',
      'anon-1',
      'kqml:"facilitator"',
    ]) {
      await expect(
        gateway.send('ada', 'forged', { sender, options: asserted('module') }),
        sender,
      ).rejects.toEqual(DENIED);
    }
    await expect(
      gateway.send('ada', 'forged', { sender: 'ada', options: { origin: PLATFORM_ORIGIN } }),
    ).rejects.toEqual(DENIED);
    await expect(
      gateway.send('ada', 'forged', {
        options: { origin: { agent: 'x', trust: 'TRUST_VERIFIED', dialect: '' } },
      }),
    ).rejects.toEqual(DENIED);
    await gateway.send('ada', 'claimed', { sender: 'someone', options: asserted('module') });
    expect(await hub.waiting('ada')).toEqual(['claimed']);
  });

  it("reads legacy agents' mail only, and they get no verified name", async () => {
    const { ada, gateway } = await startSecureHub('from-open-mode');
    await ada.unregisterAgent({ name: 'ada' });
    await expect(gateway.registerAgent({ name: 'Ada', spec: legacy })).rejects.toEqual(
      failsWith('FAILED_PRECONDITION'),
    );
    await expect(gateway.defineGroup({ name: 'ada' })).rejects.toEqual(
      failsWith('FAILED_PRECONDITION'),
    );
    await ada.registerAgent({ name: 'ada' });
    await gateway.registerAgent({ name: 'module', spec: legacy });

    for (const agent of ['ada', 'from-open-mode'])
      await expect(gateway.pullMessages({ agent })).rejects.toEqual(DENIED);
    await expect(ada.pullMessages({ agent: 'module' })).rejects.toEqual(DENIED);
    await expect(
      ada.registerAgent({ name: 'anon-2', spec: { ...anonymous, dialect: 'trips' } }),
    ).rejects.toEqual(DENIED);
    expect(await gateway.pullMessages({ agent: 'module' })).toMatchObject({ deliveries: [] });
  });
});

it('lets only administrators sniff, move groups and see backlogs, and not even them read', async () => {
  const { as, ada, admin } = await startSecureHub();
  const bob = as({ ...BOB, names: ['a', 'b', 'c'] });
  await ada.send('ada', 'private');
  await admin.registerAgent({ name: 'anon-tap', spec: anonymous });
  for (const [name, parent] of [
    ['a', ''],
    ['b', ''],
    ['c', 'a'],
  ])
    await bob.defineGroup({ name, parent });
  const seenBy = async (api) => [
    (await api.listAgents({ names: ['ada'] })).agents[0].waiting,
    (await api.listInboxes({})).inboxes.map(({ agent }) => agent),
  ];

  await expect(bob.subscribe({ agent: 'bob', subscriptions: [traffic] })).rejects.toEqual(DENIED);
  await expect(bob.defineGroup({ name: 'c', parent: 'b' })).rejects.toEqual(DENIED);
  await expect(admin.pullMessages({ agent: 'ada' })).rejects.toEqual(DENIED);
  await admin.subscribe({ agent: 'anon-tap', subscriptions: [traffic] });
  await admin.defineGroup({ name: 'c', parent: 'b' });
  expect([await seenBy(bob), await seenBy(admin)]).toEqual([
    [0, ['bob']],
    [1, ['ada', 'anon-tap', 'bob']],
  ]);
});

it("holds new groups to a principal's limit on names, and lets it join any that is there", async () => {
  const { hub, as, admin } = await startSecureHub();
  const bob = as({ ...BOB, names: ['b-*'] });
  await admin.defineGroup({ name: 'traders' });

  await expect(bob.joinGroups({ agent: 'bob', groups: ['a-billing'] })).rejects.toEqual(DENIED);
  await expect(bob.defineGroup({ name: 'a-billing', parent: 'traders' })).rejects.toEqual(DENIED);
  await bob.joinGroups({ agent: 'bob', groups: ['B-team', 'traders'] });

  const { groups } = await hub.api.listGroups({});
  expect(groups.map(({ name }) => name)).toEqual(['B-team', 'traders']);
});

it('lets an agent have copies of its own mail, and of nothing else', async () => {
  const { hub, ada, bob } = await startSecureHub();
  await bob.createInbox({ agent: 'bob', inbox: 'copies' });
  const subscribe = (more) =>
    bob.subscribe({ agent: 'bob', inbox: 'copies', subscriptions: [{ ...traffic, ...more }] });

  await expect(subscribe({ party: 'ada', receivedOnly: true })).rejects.toEqual(DENIED);
  await expect(subscribe({ party: 'bob' })).rejects.toEqual(DENIED);
  await expect(subscribe({ party: 'bob', receivedOnly: true, fates: true })).rejects.toEqual(
    DENIED,
  );
  await subscribe({ party: 'bob', receivedOnly: true });
  await ada.send('bob', 'in');
  await bob.send('ada', 'out');

  expect(await hub.waiting('bob', 'copies')).toEqual(['in']);
});

describe('a later holder of a name', () => {
  const LATER = holder('Ada', 9);

  it("gets none of the earlier one's mail or dead letters, and cannot be pushed out by it", async () => {
    const { hub, as, ada, admin } = await startSecureHub();
    await ada.send('ada', 'for the first');
    const later = as(LATER);

    expect((await later.pullMessages({ agent: 'ada' })).deliveries).toEqual([]);

    await hub.inTime(async () => texts(await hub.deadLetters())).toEqual(['for the first']);
    const ids = (await hub.deadLetters()).map(({ id }) => id);
    expect((await later.listDeadLetters({})).deadLetters).toEqual([]);
    expect((await later.replayDeadLetters({ ids })).results[0].refusal.code).toBe(
      'PERMISSION_DENIED',
    );
    expect((await admin.replayDeadLetters({ ids })).results[0].refusal.message).toMatch(
      /earlier holder/,
    );
    await expect(later.dropDeadLetters({ ids })).rejects.toEqual(DENIED);
    await expect(ada.pullMessages({ agent: 'ada' })).rejects.toEqual(DENIED);
    await expect(ada.send('ada', 'forged', { sender: 'ada' })).rejects.toEqual(DENIED);
  });

  it("displaces a legacy agent or group of that name, but inherits from open mode's agent", async () => {
    const { hub, as, gateway } = await startSecureHub('old');
    await hub.api.subscribe({ agent: 'old', subscriptions: [traffic] });
    await gateway.registerAgent({ name: 'squatter', spec: legacy });
    await gateway.joinGroups({ agent: 'squatter', groups: ['team'] });
    await hub.send('squatter', 'for the module');

    for (const [serial, name] of ['old', 'squatter', 'team'].entries())
      await as(holder(name, serial + 1)).registerAgent({ name });
    await hub.send('team', 'for the name');

    expect([
      await hub.waiting('old'),
      await hub.waiting('squatter'),
      await hub.waiting('team'),
    ]).toEqual([['for the module'], [], ['for the name']]);
  });

  it("is known from the naming service's events, which a stale credential cannot undo", async () => {
    const { hub, ada } = await startSecureHub();
    const events = [event(1, 'CREATED', ADA), event(2, 'CREATED', BOB)];
    hub.service.followNames(namingWith(events));
    await hub.inTime(() => hub.agentNames()).toEqual(['ada', 'bob']);

    events.push(event(3, 'REVOKED', ADA));

    await hub.inTime(() => hub.agentNames()).toEqual(['bob']);
    await expect(ada.registerAgent({ name: 'ada' })).rejects.toEqual(DENIED);
  });

  it("tells the earlier one's reader that its name has ended", async () => {
    const { ada, as } = await startSecureHub();
    const stream = ada.receiveMessages({ agent: 'ada' });
    await stream.next();
    await as(LATER).registerAgent({ name: 'ada' });
    await expect(stream.next()).rejects.toEqual(
      failsWith('UNAUTHENTICATED', /released or revoked/),
    );
  });

  it('is known from a listing when the events are too old', async () => {
    const { hub, ada, bob } = await startSecureHub();
    await ada.send('ada', 'for the first');
    await bob.send('bob', 'kept');

    hub.service.followNames(namingWith([], { oldest: 10, names: [BOB, LATER, holder('eve', 10)] }));

    await hub.inTime(() => hub.agentNames()).toEqual(['Ada', 'bob', 'eve']);
    expect([await hub.waiting('ada'), await hub.waiting('bob')]).toEqual([[], ['kept']]);
  });
});

describe('copies of traffic', () => {
  it('are closed to a name that is no longer an administrator, which can still delete them', async () => {
    const { hub, as, ada, bob } = await startSecureHub();
    const tap = { agent: 'ada', inbox: 'tap' };
    const asAdmin = as({ ...ADA, roles: ['admin'] });
    await asAdmin.createInbox(tap);
    await asAdmin.subscribe({ ...tap, subscriptions: [{ ...traffic, id: 'all' }] });
    await bob.send('bob', 'private');
    const delegation = { holder: ADA, permissions: ['read', 'manage'], via: ['bob'] };

    for (const api of [ada, as({ ...BOB, delegation })])
      for (const call of [
        () => api.pullMessages(tap),
        () => api.peekInbox(tap),
        () => api.receiveMessages(tap).next(),
        () => api.unsubscribe({ ...tap, ids: ['all'] }),
        () => api.subscribe({ ...tap, subscriptions: [], replace: true }),
      ])
        await expect(call(), String(call)).rejects.toEqual(DENIED);

    expect((await asAdmin.pullMessages(tap)).deliveries).toHaveLength(1);
    await ada.deleteInbox(tap);
    expect(await hub.deadLetters()).toEqual([]);
  });

  it("do not pile up for whoever takes the name of open mode's sniffer", async () => {
    const { hub, as, ada } = await startSecureHub('old');
    await hub.api.subscribe({ agent: 'old', subscriptions: [traffic] });

    hub.service.followNames(namingWith([]));
    await ada.send('ada', 'private');

    expect((await as(holder('old', 3)).pullMessages({ agent: 'old' })).deliveries).toEqual([]);
  });
});

it('gives verifiable names back to their holders after a spell in open mode', async () => {
  const { hub, as } = await startSecureHub();
  const holders = [ADA, BOB, holder('eve', 3)];
  for (const one of holders) {
    await as(one).registerAgent({ name: one.name });
    await hub.api.unregisterAgent({ name: one.name });
  }
  await hub.api.registerAgent({ name: 'ada' });
  await hub.api.registerAgent({ name: 'bob', spec: legacy });
  await hub.send('ada', 'from open mode');

  hub.service.followNames(namingWith([]));

  const mail = [];
  for (const one of holders) {
    await as(one).registerAgent({ name: one.name });
    await as(one).send(one.name, 'secure');
    mail.push(await hub.waiting(one.name));
  }
  expect(mail).toEqual([['from open mode', 'secure'], ['secure'], ['secure']]);
});
