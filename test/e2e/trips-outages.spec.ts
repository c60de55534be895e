import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openConnection } from '@entente/client';
import { kqmlValue, StatusError } from '@entente/contracts';
import { GATEWAY_SETTINGS, startGateway } from '@entente/gateway';
import { readSettings, systemClock } from '@entente/runtime';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startOpenPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';
import {
  deadLetters,
  findAgent,
  patternsOf,
  receiveOverGrpc,
  sendOverGrpc,
} from '../support/over-grpc.js';

const NEWS = '(tell &key :content (news . *))';
const SPORT = '(tell &key :content (sport . *))';

/**
 * A further gateway in this process, whose way to the transport can be cut and mended. It needs open
 * mode, since `up --secure` has no secret with which another process could log in as the gateway.
 */
async function startOwnGateway(platform, flags = {}, overrides = {}) {
  const folder = await mkdtemp(join(tmpdir(), 'entente-test-'));
  const connection = openConnection(platform.server, { service: 'gateway' });
  let line = new AbortController();
  let areReadersCut = false;
  const cuttable =
    (name, method) =>
    (request, { signal } = {}) => {
      if (line.signal.aborted || (areReadersCut && name === 'receiveMessages'))
        throw new StatusError('UNAVAILABLE', 'the line is cut');
      return method(request, { signal: AbortSignal.any([line.signal, signal ?? line.signal]) });
    };
  const transport = Object.fromEntries(
    Object.entries(connection.transport).map(([name, method]) => [name, cuttable(name, method)]),
  );
  const context = { ...testContext({ folder }), clock: systemClock, ...overrides };
  const settings = readSettings(GATEWAY_SETTINGS, { kqmlPort: '0', casaPort: '0', ...flags });
  const gateway = await startGateway(context, settings, { transport });
  onTestFinished(async () => {
    await gateway.stop();
    connection.close();
    await rm(folder, { recursive: true });
  });
  await gateway.started;
  return {
    port: gateway.ports.kqmlPort,
    logs: context.logs,
    cut: () => line.abort(),
    mend({ readers = true } = {}) {
      if (line.signal.aborted) line = new AbortController();
      areReadersCut = !readers;
    },
  };
}

describe('while a gateway cannot reach the transport', () => {
  it('a connected module loses nothing that it set up or sends, even with no hold', async () => {
    const platform = await startOpenPlatform();
    const gateway = await startOwnGateway(platform, { kqmlHold: '0' });
    const module = await TripsClient.register(gateway.port, 'm :group team', NEWS);
    module.send('(tell :content (module-status ready))');
    await module.sync();
    await expect.poll(async () => (await findAgent(platform, 'm')).waiting).toBe(0);
    await platform.transport.registerAgent({ name: 'sink' });

    gateway.cut();
    module.send('(tell :receiver sink :content 1)', `(subscribe :content ${SPORT})`);
    module.send('(tell :receiver sink :content 2)');
    await expect.poll(() => findAgent(platform, 'm')).toBeUndefined();
    // The subscription gets through before the reader has renewed the agent.
    gateway.mend({ readers: false });
    expect((await receiveOverGrpc(platform, 'sink')).envelope.content.kqml).toBe('1');
    gateway.mend();

    expect((await receiveOverGrpc(platform, 'sink')).envelope.content.kqml).toBe('2');
    await expect.poll(() => patternsOf(platform, 'm')).toEqual([NEWS, SPORT]);
    expect(await module.sync()).toBe('(STATUS (M ready) (FACILITATOR READY))');
    await sendOverGrpc(platform, { content: kqmlValue('(news 1)') });
    await sendOverGrpc(platform, { receiver: 'team' });
    expect(await module.unread()).toEqual(['(tell :content (news 1))', '(tell :receiver team)']);
  });

  it("a gRPC agent that takes a module's lapsed name keeps its mail to itself", async () => {
    const platform = await startOpenPlatform();
    const gateway = await startOwnGateway(platform, { kqmlHold: '0' });
    const module = await TripsClient.register(gateway.port, 'm');

    gateway.cut();
    await expect.poll(() => findAgent(platform, 'm')).toBeUndefined();
    await platform.transport.registerAgent({ name: 'm' });
    await platform.transport.pullMessages({ agent: 'm' });
    await sendOverGrpc(platform, { receiver: 'm', content: kqmlValue('(private)') });
    gateway.mend();

    await expect
      .poll(() => gateway.logs.map(({ msg }) => msg))
      .toContain('a TRIPS module lost its mailbox');
    expect(await module.unread()).toEqual([]);
    expect(await findAgent(platform, 'm')).toMatchObject({ waiting: 1, spec: { dialect: '' } });
  });
});

describe("by the gateway's own clock", () => {
  it('mail that expires on its way is not written, and a reply gets a span', async () => {
    const platform = await startOpenPlatform();
    const clock = new ManualClock(Date.now() + 3_600_000);
    const [question, reply] = ['1', '2'].map((id) => `00-${'a'.repeat(32)}-${id.repeat(16)}-01`);
    const spans = [];
    const start = (...span) => ({ traceparent: reply, end: () => spans.push(span) });
    const gateway = await startOwnGateway(platform, {}, { clock, tracer: { start } });
    await platform.transport.registerAgent({ name: 'asker' });
    const module = await TripsClient.register(gateway.port, 'm');

    await sendOverGrpc(
      platform,
      { receiver: 'm', content: kqmlValue('(old)') },
      { ttlMs: 600_000 },
    );
    await sendOverGrpc(
      platform,
      { sender: 'asker', receiver: 'm', replyWith: 'q1' },
      { traceparent: question },
    );
    expect(await module.unread()).toEqual(['(tell :sender asker :receiver m :reply-with q1)']);
    module.send('(tell :receiver ASKER :in-reply-to Q1)', '(tell :receiver asker :in-reply-to q2)');

    expect((await receiveOverGrpc(platform, 'asker')).traceparent).toBe(reply);
    expect((await receiveOverGrpc(platform, 'asker')).traceparent).toBe('');
    expect(spans).toEqual([['trips reply', question, clock.now()]]);
    expect(await deadLetters(platform, 'm')).toMatchObject([{ text: '(old)', reason: 'EXPIRED' }]);
  });
});
