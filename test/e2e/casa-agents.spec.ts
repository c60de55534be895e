import { findParameter, kqmlValue, textValue } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { GrpcMailbox } from '../support/over-grpc.js';
import { startPlatform } from '../support/platform.js';

/** macOS has no loopback address but 127.0.0.1. */
const withSeveralHosts = it.runIf(process.platform !== 'darwin');

async function start(settings = {}) {
  const platform = await startPlatform(settings);
  const grpc = await GrpcMailbox.open(platform, 'oracle');
  return {
    platform,
    grpc,
    /** Has the peer write, and returns the name that it got. */
    async introduce(peer, replica = 0) {
      peer.send('inform', gatewayUrl(platform.casaPort(replica), 'oracle'));
      return (await grpc.next()).envelope.sender;
    },
    tell: (receiver, word) => grpc.send({ receiver, content: kqmlValue(word) }),
    async known() {
      const { agents } = await platform.transport.listAgents({ dialect: 'casa' });
      return agents.map(({ name }) => name).sort();
    },
  };
}

const heard = async (peer) => (await peer.next()).get('content');

describe('names', () => {
  it('gives a suffix, and never the mail, when the name belongs to anyone else', async () => {
    const { platform, grpc, introduce, tell } = await start();
    await platform.transport.defineGroup({ name: 'crew' });
    const first = await CasaPeer.start('alice');
    const second = await CasaPeer.start('alice', { directory: 'casa/Other' });
    expect(await introduce(first)).toBe('alice');

    const suffixed = await introduce(second, 1);
    expect(suffixed).toMatch(/^alice-[\da-f]{6}$/);
    await tell('alice', 'one');
    await tell(suffixed, 'two');
    expect([await heard(first), await heard(second)]).toEqual(['one', 'two']);
    await expect
      .poll(() => platform.logs())
      .toContainEqual(expect.objectContaining({ level: 'warn', wanted: 'alice', agent: suffixed }));

    for (const name of ['oracle', 'crew', 'Facilitator'])
      expect(await introduce(await CasaPeer.start(name))).toMatch(new RegExp(`^${name}-`));
    await tell('oracle', 'mine');
    expect((await grpc.next()).envelope.content.kqml).toBe('mine');

    expect(await introduce(await CasaPeer.start('two%20words%0a'))).toBe('two words_');
    expect(await introduce(await CasaPeer.start('n'.repeat(400)))).toBe('n'.repeat(230));

    await platform.transport.unregisterAgent({ name: 'alice' });
    await second.hangUp();
    expect(await introduce(second)).toBe(suffixed);
  });

  withSeveralHosts("keeps an agent's mail from a peer that claims its URL", async () => {
    const { introduce, tell } = await start();
    const alice = await CasaPeer.start('alice', { address: '127.0.0.2' });
    const claimant = await CasaPeer.start('alice', { host: '127.0.0.2', port: alice.port });
    expect(claimant.url).toBe(alice.url);
    await introduce(alice);
    await alice.hangUp();

    const name = await introduce(claimant);
    await claimant.hangUp();
    await tell('alice', 'hers');
    await tell(name, 'theirs');

    expect([await heard(alice), await heard(claimant)]).toEqual(['hers', 'theirs']);
    expect([alice.accepted, claimant.accepted]).toEqual([1, 1]);
  });

  it('forgets idle agents, and makes room at the limit', async () => {
    const { platform, introduce, known } = await start({ maxCasaAgents: 2, casaIdle: '3s' });
    const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((name) => CasaPeer.start(name)));
    await introduce(a);
    await introduce(b);

    c.send('inform', gatewayUrl(platform.casaPort(), 'oracle'));
    expect((await c.next('refuse')).get('content')).toContain('--max-casa-agents');
    await a.hangUp();
    await introduce(c);
    expect(await known()).toEqual(['b', 'c']);

    await b.hangUp();
    await expect.poll(known).toEqual(['c']);
  });
});

describe('reaching an agent', () => {
  it('dials back once, under a URL that the agent can dial', async () => {
    const { platform, grpc, introduce, tell } = await start();
    const alice = await CasaPeer.start('alice');
    await introduce(alice);
    await alice.hangUp();

    await tell('alice', 'one');
    await tell('alice', 'two');
    const one = await alice.next();
    expect([one.get('content'), await heard(alice), alice.accepted]).toEqual(['one', 'two', 1]);
    expect(one.get('sender')).toBe(`casa://127.0.0.1:${platform.casaPort()}/entente/Agent/oracle`);

    await alice.hangUp();
    alice.send('inform', one.get('sender'), { content: 'back' });
    expect((await grpc.next()).envelope.content.kqml).toBe('back');
  });

  withSeveralHosts('dials another host only if that is allowed', async () => {
    const settings = { casaDialAllow: '127.0.0.2', casaHold: 0, casaAdvertise: 'lb.test:9000' };
    const { platform, grpc } = await start(settings);
    const alice = await CasaPeer.start('alice');
    const allowed = await CasaPeer.start('allowed', { address: '127.0.0.2' });
    const other = await CasaPeer.start('other', { address: '127.0.0.3' });

    for (const { url } of [allowed, other]) {
      alice.send('inform', gatewayUrl(platform.casaPort(), 'oracle'), { 'reply-to': url });
      const receiver = (await grpc.next()).envelope.sender;
      await grpc.send({ receiver, replyWith: 'q' });
    }

    expect((await allowed.next()).get('sender')).toBe('casa://lb.test:9000/entente/Agent/oracle');
    expect(findParameter((await grpc.next()).envelope, 'comment').text).toContain(
      '--casa-dial-allow',
    );
    expect(other.accepted).toBe(0);
  });

  it("closes an agent's quiet connections, all but its latest", async () => {
    const { platform, grpc, tell } = await start({ casaIdle: '1s' });
    const alice = await CasaPeer.start('alice', { listens: false });
    for (const type of ['a', 'b', 'c']) {
      alice.send('inform', `casa://127.0.0.1:${platform.casaPort()}/${type}/oracle`);
      await grpc.next();
    }

    await expect.poll(() => alice.sockets.size).toBe(1);
    await tell('alice', 'still');

    expect((await alice.next()).get('sender')).toMatch(/\/c\/oracle$/);
  });

  it('holds mail for an agent that restarts on a new port', async () => {
    const { platform, grpc, introduce, tell } = await start();
    const before = await CasaPeer.start('alice');
    await introduce(before);
    const after = await CasaPeer.start('alice');
    await before.hangUp();
    before.stop();
    await grpc.send({ receiver: 'alice', content: kqmlValue('stale') }, { ttlMs: 300 });
    await tell('alice', 'one');
    await tell('alice', 'two');
    await expect
      .poll(async () => (await platform.transport.listDeadLetters({})).deadLetters)
      .toHaveLength(1);

    expect(await introduce(after, 1)).toBe('alice');
    expect([await heard(after), await heard(after)]).toEqual(['one', 'two']);

    await after.hangUp();
    await tell('alice', 'three');
    expect(await heard(after)).toBe('three');
  });

  it('gives up after --casa-hold, and tells whoever waits', async () => {
    const { platform, grpc, introduce, known } = await start({ casaHold: '500ms' });
    const alice = await CasaPeer.start('alice', { listens: false });
    await introduce(alice);
    await alice.hangUp();

    await grpc.send({ performative: 'request', receiver: 'alice', replyWith: 'q' });

    const { envelope } = await grpc.next();
    expect(envelope).toMatchObject({ performative: 'error', inReplyTo: 'q' });
    expect(findParameter(envelope, 'comment').text).toContain('--casa-hold');
    expect((await platform.transport.listDeadLetters({})).deadLetters).toHaveLength(1);
    expect(await known()).toEqual([]);
    expect(await introduce(alice)).toBe('alice');
  });

  it('leaves the mail of an agent that stops reading in its mailbox, and serves others', async () => {
    const { platform, grpc, introduce, tell } = await start();
    const [stuck, bob] = await Promise.all([CasaPeer.start('stuck'), CasaPeer.start('bob')]);
    await introduce(stuck);
    await introduce(bob);
    for (const socket of stuck.sockets) socket.pause();

    const content = textValue('x'.repeat(1024 * 1024));
    for (let count = 0; count < 24; count++) await grpc.send({ receiver: 'stuck', content });
    await tell('bob', 'unhindered');

    expect(await heard(bob)).toBe('unhindered');
    const { agents } = await platform.transport.listAgents({ names: ['stuck'] });
    expect(agents[0].waiting).toBeGreaterThan(8);
    for (const socket of stuck.sockets) socket.resume();
    await expect.poll(() => stuck.inbox.length).toBe(24);
  });
});

describe('restarts and replicas', () => {
  it('ends exchanges in both directions after kill -9', async () => {
    const { platform, grpc } = await start();
    const alice = await CasaPeer.start('alice');
    alice.send('request', gatewayUrl(platform.casaPort(), 'oracle'), { act: 'add' });
    const hers = await grpc.next();
    await grpc.send({ performative: 'request', receiver: 'alice', replyWith: 'Ours' });
    await expect.poll(() => alice.inbox.length).toBe(2);
    const ours = alice.inbox.find(({ performative }) => performative === 'request');
    alice.inbox.splice(alice.inbox.indexOf(ours), 1);
    await expect
      .poll(async () => (await platform.transport.listAgents({})).agents.map((one) => one.waiting))
      .toEqual([0, 0]);

    await platform.crash();
    await platform.start();

    await grpc.reply(hers, { content: kqmlValue('3') });
    expect((await alice.result()).get('act')).toBe('discharge|perform|add');
    const receiver = gatewayUrl(platform.casaPort(1), 'oracle');
    alice.perform(ours, { receiver, 'in-reply-to': undefined, content: 'done' });
    expect((await grpc.next()).envelope).toMatchObject({
      performative: 'reply',
      inReplyTo: 'Ours',
    });
  });

  it('follows an agent that does not listen from one replica to another', async () => {
    const { platform, grpc, introduce, tell } = await start();
    const alice = await CasaPeer.start('alice', { listens: false });
    alice.send('request', gatewayUrl(platform.casaPort(0), 'oracle'), { act: 'add' });
    const request = await grpc.next();
    await expect.poll(() => alice.inbox.length).toBe(1);
    await alice.hangUp();
    await grpc.reply(request, { content: kqmlValue('3') });

    alice.send('inform', gatewayUrl(platform.casaPort(1), 'oracle'));
    await grpc.next();
    await alice.next('agree');
    expect((await alice.next('propose')).get('content')).toBe('3');

    // It opens its next connection before it closes this one.
    const [older] = alice.sockets;
    alice.send('inform', `casa://127.0.0.1:${platform.casaPort(0)}/elsewhere/oracle`);
    await grpc.next();
    older.end();
    await expect.poll(() => alice.sockets.size).toBe(1);
    await tell('alice', 'followed');
    expect(await heard(alice)).toBe('followed');
    expect(await introduce(alice)).toBe('alice');
    expect(alice.inbox).toEqual([]);
  });

  it('agrees on the next connection if the agent hung up before it could', async () => {
    const { platform, grpc, introduce } = await start();
    const alice = await CasaPeer.start('alice', { listens: false });
    const oracleUrl = gatewayUrl(platform.casaPort(), 'oracle');
    alice.send('request', oracleUrl, { act: 'add' });
    await alice.hangUp();
    await grpc.reply(await grpc.next(), { content: kqmlValue('3') });

    await introduce(alice, 1);

    expect((await alice.result()).get('content')).toBe('3');
  });

  it('keeps agree before propose for an agent that is connected to two replicas', async () => {
    const { platform, grpc } = await start();
    const alice = await CasaPeer.start('alice', { listens: false });

    for (let turn = 0; turn < 10; turn++) {
      alice.send('request', gatewayUrl(platform.casaPort(turn), 'oracle'), { act: 'count' });
      await grpc.reply(await grpc.next(), { content: kqmlValue(String(turn)) });
      expect((await alice.result()).get('content')).toBe(String(turn));
    }
  });

  it("serves an agent after its gateway's death, from another if there is one", async () => {
    const { platform, introduce, tell } = await start();
    const alice = await CasaPeer.start('alice');
    await introduce(alice);

    await platform.gateways[0].end('SIGKILL');
    if (platform.gateways.length === 1) await platform.start();
    await tell('alice', 'adopted');

    expect(await heard(alice)).toBe('adopted');
  });
});
