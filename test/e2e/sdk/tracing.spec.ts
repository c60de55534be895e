import { createEnvelope, sendOptions } from '@entente/contracts';
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { expect, it, onTestFinished } from 'vitest';
import { sharedPlatform } from './support.js';

const platform = sharedPlatform();

async function waitingTraceparents(agent) {
  const { deliveries } = await platform.transport.peekInbox({ agent });
  return deliveries.map(({ message }) => message.traceparent);
}

it('gives a reply the trace of its question, with no OpenTelemetry SDK', async () => {
  await (await platform.agent('untraced')).on('request', () => 'ok').start();
  await platform.agent('caller');
  const traceparent = `00-${'ab'.repeat(16)}-${'cd'.repeat(8)}-01`;
  const fields = {
    performative: 'request',
    sender: 'caller',
    receiver: 'untraced',
    replyWith: 'q',
  };

  await platform.transport.sendMessage({
    envelope: createEnvelope(fields),
    options: sendOptions({ traceparent }),
  });

  await expect.poll(() => waitingTraceparents('caller')).toEqual([traceparent]);
});

it("runs each handler in a span under its sender's, and passes that on", async () => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => (trace.disable(), context.disable()));
  const back = await platform.agent('back');
  await back.on('achieve', () => Promise.reject(new RangeError('secret'))).start();
  const front = await platform.agent('front');
  front.on('request', async () => {
    await front.send({ receiver: 'caller-2' });
    await front.ask({ receiver: 'back', performative: 'achieve' }).catch(() => {});
  });
  await front.start();
  const caller = await platform.agent('caller-2');

  const root = await trace.getTracer('test').startActiveSpan('root', async (span) => {
    await caller.ask({ receiver: 'front' });
    return span.spanContext();
  });

  const [inner, outer] = exporter.getFinishedSpans();
  const { spanId } = outer.spanContext();
  expect(outer).toMatchObject({
    name: 'process request',
    kind: SpanKind.CONSUMER,
    parentSpanContext: { traceId: root.traceId, spanId: root.spanId },
  });
  expect(inner).toMatchObject({
    parentSpanContext: { traceId: root.traceId, spanId },
    status: { code: SpanStatusCode.ERROR },
    attributes: { 'messaging.destination.name': 'back', 'error.type': 'RangeError' },
  });
  expect(await waitingTraceparents('caller-2')).toEqual([`00-${root.traceId}-${spanId}-01`]);
});
