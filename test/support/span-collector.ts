import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

interface Export {
  resourceSpans: { scopeSpans: { spans: object[] }[] }[];
}

/** An OTLP endpoint that keeps the spans that it is sent, until the test ends. */
export async function collectSpans(): Promise<{ spans: object[]; otlpEndpoint: string }> {
  const spans: object[] = [];
  const collector = createServer((request, response) => {
    void json(request).then((body) => {
      for (const { scopeSpans } of (body as Export).resourceSpans)
        spans.push(...scopeSpans.flatMap((scope) => scope.spans));
      response.end('{}');
    });
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => collector.close().closeAllConnections());
  return { spans, otlpEndpoint: `http://127.0.0.1:${(collector.address() as AddressInfo).port}` };
}
