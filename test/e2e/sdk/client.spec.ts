import { InboxReader, Producer } from '@entente/client';
import {
  createEnvelope,
  retrying,
  StatusError,
  textValue,
  type Transport,
} from '@entente/contracts';
import { describe, expect, it, onTestFinished } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { numbers, sharedPlatform } from './support.js';

const platform = sharedPlatform({ maxMessageSize: '64KiB' });

const to = (receiver, text) =>
  createEnvelope({ performative: 'tell', receiver, content: textValue(String(text)) });
const textOf = ({ message }) => message.envelope.content.text;
const register = (name) => platform.transport.registerAgent({ name });
const stored = async (agent) =>
  (await platform.transport.peekInbox({ agent, pageSize: 1000 })).deliveries.map(textOf);

/** The real transport, behind a connection that the test can break. */
function unreliable() {
  const broken = () => new StatusError('UNAVAILABLE', 'the line is down');
  let cut = new AbortController();
  const line = {
    isDown: false,
    /** Each loses one answer that the platform has committed, and breaks the stream. */
    answersToLose: 0,
    opened: 0,
    cut() {
      cut.abort();
      cut = new AbortController();
    },
    transport: { ...platform.transport } as Transport,
  };
  for (const method of ['sendBatches', 'receiveMessages'])
    line.transport[method] = async function* (request, options) {
      if (line.isDown) throw broken();
      const signal = AbortSignal.any([options.signal, cut.signal]);
      for await (const response of platform.transport[method](request, { signal })) {
        if (response.opened) line.opened++;
        if (response.sequence > 0 && line.answersToLose-- > 0) throw broken();
        yield response;
      }
    };
  return line;
}

function producerOn(transport, giveUpMs?) {
  const producer = new Producer(transport, giveUpMs);
  onTestFinished(() => producer.close(0));
  return producer;
}

async function read(transport, request) {
  const seen = { mail: [], ends: [], newInboxes: 0 };
  const producer = producerOn(transport);
  const reader = new InboxReader(transport, producer, {
    request,
    onMail: (mail) => seen.mail.push(...mail),
    onEnd: (error) => seen.ends.push(error.code),
    onNewInbox: () => seen.newInboxes++,
  });
  onTestFinished(() => reader.close());
  await reader.open();
  return { reader, producer, seen };
}

describe('a producer', () => {
  it('resends batches whose answers were lost, in order and without copies', async () => {
    await register('once');
    const line = unreliable();
    line.answersToLose = 3;
    const producer = producerOn(line.transport);
    const texts = numbers(200).map((n) => String(n).padEnd(10_000));

    const receipts = await Promise.all(
      texts.map((t) => producer.send({ envelope: to('once', t) })),
    );

    expect(line.answersToLose).toBeLessThan(0);
    expect(new Set(receipts.map(({ messageId }) => messageId)).size).toBe(200);
    expect(await platform.waiting('once')).toBe(200);
    const firstPage = await stored('once');
    expect(firstPage).toEqual(texts.slice(0, Math.max(1, firstPage.length)));
    expect(producer.pendingBytes).toBe(0);
  });

  it('gives each message of a batch its own result', async () => {
    await register('mixed');
    const producer = producerOn(platform.transport);
    const envelopes = [
      to('mixed', 1),
      to('mixed', 'x'.repeat(70_000)),
      to('nobody', 2),
      to('mixed', 3),
    ];

    const results = await Promise.all(
      envelopes.map((envelope) =>
        producer.send({ envelope }).then(
          () => 'OK',
          ({ code }) => code,
        ),
      ),
    );

    expect(results).toEqual(['OK', 'RESOURCE_EXHAUSTED', 'NOT_FOUND', 'OK']);
    expect(await stored('mixed')).toEqual(['1', '3']);
  });

  it('keeps a patient send through an outage', async () => {
    await register('streamed');
    const line = unreliable();
    line.isDown = true;
    const producer = producerOn(line.transport, 50);
    producer.submit({ envelope: to('streamed', 'kept'), isPatient: true });

    await expect(producer.send({ envelope: to('streamed', 'lost') })).rejects.toThrow('not sent');
    line.isDown = false;
    await producer.flush();

    expect(await stored('streamed')).toEqual(['kept']);
  });

  it('gives up on sends while the platform is away, but not on settlements', async () => {
    await register('patient');
    await platform.transport.sendMessage({ envelope: to('patient', 'old') });
    const { inboxId, deliveries } = await platform.transport.pullMessages({ agent: 'patient' });
    const line = unreliable();
    line.isDown = true;
    const producer = producerOn(line.transport, 50);
    const positions = deliveries.map(({ position }) => position);
    const settled = producer.send({
      envelope: to('patient', 'reply'),
      settlement: { inboxId, positions, outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' },
    });

    await expect(producer.send({ envelope: to('patient', 'lost') })).rejects.toThrow('not sent');
    line.isDown = false;

    await settled;
    expect(await stored('patient')).toEqual(['reply']);
  });

  it('fails what is waiting, and what comes later, when it is closed', async () => {
    const line = unreliable();
    line.isDown = true;
    const producer = producerOn(line.transport);
    const waiting = producer.send({ envelope: to('anyone', 1) }).catch(({ code }) => code);

    await producer.close(0);

    expect(await waiting).toBe('CANCELLED');
    await expect(producer.send({ envelope: to('anyone', 2) })).rejects.toThrow('closed');
  });
});

describe('an inbox reader', () => {
  it('hands over nothing twice when its stream is resumed', async () => {
    await register('resumed');
    const line = unreliable();
    const { reader, producer, seen } = await read(line.transport, { agent: 'resumed' });
    for (const text of ['settled', 'held']) await producer.send({ envelope: to('resumed', text) });
    await expect.poll(() => seen.mail).toHaveLength(2);

    line.cut();
    reader.settle([seen.mail[0]], 'OUTCOME_ACKNOWLEDGE');
    await producer.send({ envelope: to('resumed', 'new') });

    await expect.poll(() => seen.mail.map(textOf)).toEqual(['settled', 'held', 'new']);
    expect(line.opened).toBe(2);
  });

  it('acknowledges just what it is told to, before and after a batch has left', async () => {
    await register('merging');
    const { reader, producer, seen } = await read(platform.transport, { agent: 'merging' });
    await Promise.all(numbers(8).map((n) => producer.send({ envelope: to('merging', n) })));
    await expect.poll(() => seen.mail.length).toBe(8);
    const acknowledge = (...which) => which.forEach((n) => reader.acknowledge(seen.mail[n]));

    acknowledge(0, 2);
    await producer.whenPendingAtMost(0);
    acknowledge(7, 3);
    reader.settle([seen.mail[4]], 'OUTCOME_REJECT', 'no');
    acknowledge(5);
    await producer.whenPendingAtMost(0);

    expect(await stored('merging')).toEqual([1, 6].map((n) => textOf(seen.mail[n])));
    const { deadLetters } = await platform.transport.listDeadLetters({ agent: 'merging' });
    expect(deadLetters.map(textOf)).toEqual([textOf(seen.mail[4])]);
    expect(producer.pendingBytes).toBe(0);
  });

  it('hands a message over again when it is retried', async () => {
    await register('retried');
    const { reader, producer, seen } = await read(platform.transport, { agent: 'retried' });
    await producer.send({ envelope: to('retried', 'again') });
    await expect.poll(() => seen.mail).toHaveLength(1);

    reader.settle(seen.mail, 'OUTCOME_RETRY');

    await expect.poll(() => seen.mail.map(({ attempt }) => attempt)).toEqual([1, 2]);
  });

  it('gives way to a reader that took over while it was cut off', async () => {
    await register('usurped');
    const line = unreliable();
    const old = await read(line.transport, { agent: 'usurped' });
    line.isDown = true;
    line.cut();
    const newer = await read(platform.transport, { agent: 'usurped' });

    line.isDown = false;

    await expect.poll(() => old.seen.ends).toEqual(['ABORTED']);
    await newer.producer.send({ envelope: to('usurped', 'yours') });
    await expect.poll(() => newer.seen.mail).toHaveLength(1);
  });

  it('starts afresh if its inbox ended while it was cut off', async () => {
    const line = unreliable();
    const request = { agent: 'reborn', register: { holdMs: 60_000 } };
    const { producer, seen } = await read(line.transport, request);
    await producer.send({ envelope: to('reborn', 'before') });
    await expect.poll(() => seen.mail).toHaveLength(1);
    line.isDown = true;
    line.cut();
    await platform.transport.unregisterAgent({ name: 'reborn' });

    line.isDown = false;

    await expect.poll(() => seen.newInboxes).toBe(1);
    await producer.send({ envelope: to('reborn', 'after') });
    await expect.poll(() => seen.mail.map(textOf)).toEqual(['before', 'after']);
  });

  it('keeps its lease in a pool for as long as it holds a message', async () => {
    await register('leased');
    let renewals = 0;
    const counting = {
      ...platform.transport,
      renewLease: (...call) => platform.transport.renewLease(...call).then(() => renewals++),
    };
    const request = { agent: 'leased', mode: 'READ_MODE_SHARED', leaseMs: 2000 };
    const holder = await read(counting, request);
    await holder.producer.send({ envelope: to('leased', 'mine') });
    await expect.poll(() => holder.seen.mail).toHaveLength(1);
    const other = await read(platform.transport, request);

    await expect.poll(() => renewals).toBeGreaterThan(5);
    expect(other.seen.mail).toEqual([]);
    await holder.reader.close();

    await expect.poll(() => other.seen.mail.map(textOf)).toEqual(['mine']);
  });

  it('fails to open an inbox that is not there', async () => {
    await expect(read(platform.transport, { agent: 'anon-nobody' })).rejects.toMatchObject({
      code: 'NOT_FOUND',
    });
  });
});

describe('a connection', () => {
  it('uses the addresses that answer', async () => {
    const { transport, close } = await platform.deployment.connect(
      `127.0.0.1:${await freePort()},${platform.deployment.server}`,
    );
    onTestFinished(close);

    for (const name of ['a', 'b', 'c'])
      expect((await transport.registerAgent({ name })).agent.name).toBe(name);
  });

  it('cancels a call when its signal aborts', async () => {
    await register('quiet');
    const request = { agent: 'quiet', waitMs: 60_000 };

    await expect(
      platform.transport.pullMessages(request, { signal: AbortSignal.abort() }),
    ).rejects.toMatchObject({ code: 'CANCELLED' });
  });

  it('is retried only after failures that may pass', async () => {
    const codes = ['UNAVAILABLE', 'INTERNAL', 'NOT_FOUND', 'UNAVAILABLE'];
    const call = () => Promise.reject(new StatusError(codes.shift(), 'failed'));

    await expect(retrying(new AbortController().signal, call)).rejects.toMatchObject({
      code: 'NOT_FOUND',
    });
  });
});
