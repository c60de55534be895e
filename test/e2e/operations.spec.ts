import { connect } from '@entente/agent';
import { credentials, makeClientConstructor } from '@grpc/grpc-js';
import { service as healthService } from 'grpc-health-check';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../support/platform.js';
import { collectSpans } from '../support/span-collector.js';
import { TripsClient } from '../support/trips-client.js';

function grpcHealth({ ca }, { settings }) {
  const client = new (makeClientConstructor(healthService, 'Health'))(
    `127.0.0.1:${settings.grpcPort}`,
    ca ? credentials.createSsl(ca) : credentials.createInsecure(),
    { 'grpc.ssl_target_name_override': 'localhost' },
  );
  return new Promise((resolve) =>
    client.check({ service: '' }, (error, response) => resolve(response?.status ?? error)),
  ).finally(() => client.close());
}

async function agentOn({ server }, name) {
  const agent = await connect({ name, server });
  onTestFinished(() => agent.close({ graceMs: 0 }));
  return agent;
}

it('fails readiness on SIGTERM, serves through the delay, and exits with 0 though streams are open', async () => {
  const platform = await startPlatform({ shutdownDelay: '2s' });
  for (const replica of platform.replicas)
    await expect.poll(() => grpcHealth(platform, replica)).toBe('SERVING');
  await platform.transport.registerAgent({ name: 'ada' });
  const stream = platform.transport.receiveMessages({ agent: 'ada' })[Symbol.asyncIterator]();
  await stream.next();
  await TripsClient.register(platform.kqmlPort(), 'module');
  const [replica] = platform.transports;
  expect((await platform.get(replica, '/readyz')).status).toBe(200);

  const exits = platform.replicas.map((one) => one.end('SIGTERM'));

  await expect.poll(async () => (await platform.get(replica, '/readyz')).status).toBe(503);
  await expect.poll(() => grpcHealth(platform, replica)).toBe('NOT_SERVING');
  expect((await platform.get(replica, '/healthz')).status).toBe(200);
  await platform.transport.registerAgent({ name: 'during-the-delay' });
  await expect(stream.next()).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('stopping'),
  });
  expect(new Set(await Promise.all(exits))).toEqual(new Set([0]));
});

it('reports traffic, backlog, dead letters and connections, with no agent or content in metrics and no content in logs', async () => {
  const platform = await startPlatform({ logLevel: 'debug' });
  const sender = await agentOn(platform, 'private-name');
  await TripsClient.register(platform.kqmlPort(), 'module');
  await platform.transport.registerAgent({ name: 'leaving' });
  const { messageId } = await sender.send({ receiver: 'private-name', content: 'top secret' });
  await sender.send({ receiver: 'leaving', content: 'top secret' });
  await expect(sender.send({ receiver: 'nobody', content: 'top secret' })).rejects.toThrow();
  await platform.transport.unregisterAgent({ name: 'leaving' });

  const scrape = async () =>
    (
      await Promise.all(
        platform.replicas.map(async (one) => (await platform.get(one, '/metrics')).text),
      )
    ).join('');
  const lines = [
    /^entente_messages_accepted_total [1-9]/m,
    /^entente_messages_refused_total\{code="NOT_FOUND"\} 1$/m,
    /^entente_messages_delivered_total [1-9]/m,
    /^entente_delivery_seconds_count [1-9]/m,
    /^entente_commit_seconds_count [1-9]/m,
    /^entente_backlog_messages 1$/m,
    /^entente_backlog_age_seconds (0\.\d*)?[1-9]/m,
    /^entente_dead_letters 1$/m,
    /^entente_messages_dead_total\{reason="receiver_gone"\} 1$/m,
    /^entente_legacy_connections\{dialect="trips"\} 1$/m,
    /^entente_readers 1$/m,
    /^entente_grpc_calls_total\{method="RegisterAgent",code="OK"\}/m,
  ];
  for (const line of lines) await expect.poll(scrape).toMatch(line);
  expect(await scrape()).not.toMatch(/private-name|top secret/i);
  await expect
    .poll(() => platform.logs())
    .toContainEqual(expect.objectContaining({ messageId, msg: 'accepted a message' }));
  expect(platform.stderr()).not.toContain('top secret');
});

it("exports one trace for a question, its mailboxes and a legacy module's reply", async () => {
  const { spans, otlpEndpoint } = await collectSpans();
  const platform = await startPlatform({ otlpEndpoint, logLevel: 'debug' });
  const module = await TripsClient.register(platform.kqmlPort(), 'scale');
  const asked = (await agentOn(platform, 'clerk')).ask({
    receiver: 'scale',
    content: 'top secret',
  });

  const [, label] = /:reply-with ([^ )]+)/.exec(await module.next());
  module.send(`(reply :receiver clerk :in-reply-to ${label} :content (grams 42))`);
  const reply = await asked;

  const lineage = (span) =>
    span ? [...lineage(spans.find(({ spanId }) => spanId === span.parentSpanId)), span.name] : [];
  const replyInMailbox = () =>
    spans.find(
      ({ name, attributes }) =>
        name === 'entente mailbox' &&
        attributes.some(({ value }) => value.stringValue === reply.id),
    );
  await expect
    .poll(() => lineage(replyInMailbox()))
    .toEqual(['entente send', expect.stringMatching(/trips/i), 'entente send', 'entente mailbox']);
  await expect
    .poll(() => platform.logs())
    .toContainEqual(
      expect.objectContaining({ messageId: reply.id, traceId: replyInMailbox().traceId }),
    );
  expect(JSON.stringify(spans)).not.toContain('top secret');
});
