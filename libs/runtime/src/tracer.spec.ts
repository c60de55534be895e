import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createTracer } from './tracer.js';

it.each([
  ['', '', { 'service.name': 'entente' }],
  ['', 'service.name=post,town=New%20York', { 'service.name': 'post', town: 'New York' }],
  ['mail', 'service.name=post', { 'service.name': 'mail' }],
])('heeds OTEL_SERVICE_NAME=%s OTEL_RESOURCE_ATTRIBUTES=%s', async (name, attributes, expected) => {
  vi.stubEnv('OTEL_SERVICE_NAME', name).stubEnv('OTEL_RESOURCE_ATTRIBUTES', attributes);
  onTestFinished(() => void vi.unstubAllEnvs());
  const resource = {};
  const collector = createServer(async (request, response) => {
    for (const { key, value } of (await json(request)).resourceSpans[0].resource.attributes)
      resource[key] = value.stringValue;
    response.end('{}');
  });
  await once(collector.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => collector.close().closeAllConnections());
  const tracer = await createTracer('entente', `http://127.0.0.1:${collector.address().port}`, 1);

  tracer.start('work', '').end();
  await tracer.close();

  await expect.poll(() => resource).toEqual(expected);
});
