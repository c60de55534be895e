import { once } from 'node:events';
import { get } from 'node:http';
import { startHttpServer } from '@entente/runtime';
import { ManualClock } from '@entente/runtime/testing';
import { expect, it, onTestFinished } from 'vitest';
import { writeFailure } from './json.js';
import { OpenStreams } from './streams.js';

/** Gives the way to open a stream as a principal. Nothing reads it. */
async function serve(clock, results) {
  const streams = new OpenStreams(clock);
  async function answer({ headers: { principal } }, response) {
    const gone = new AbortController();
    response.once('close', () => gone.abort());
    const caller = { principal, name: '', roles: principal === 'root' ? ['admin'] : [] };
    await streams
      .write(response, results(gone.signal), { caller, signal: gone.signal })
      .catch((error) => writeFailure(response, error));
  }
  const server = await startHttpServer('127.0.0.1', 0, new Map([['/', answer]]));
  onTestFinished(server.close);
  return async (principal) => {
    const request = get(`http://127.0.0.1:${server.port}`, { headers: { principal } });
    return (await once(request, 'response'))[0].on('error', () => {});
  };
}

it('leaves room for others when one principal has opened all that it may', async () => {
  const open = await serve(new ManualClock(), async function* (signal) {
    yield 'first';
    await once(signal, 'abort');
  });
  for (let n = 0; n < 10; n++) await Promise.all([open('ann'), open('root')]);

  const further = await Promise.all(['ann', 'bob', 'root'].map(open));
  expect(further.map(({ statusCode }) => statusCode)).toEqual([429, 200, 200]);
});

it('ends a stream that is not being read', async () => {
  const clock = new ManualClock();
  let hasEnded = false;
  const open = await serve(clock, async function* () {
    try {
      for (;;) yield 'x'.repeat(2 ** 20);
    } finally {
      hasEnded = true;
    }
  });
  await open('ann');
  expect(hasEnded).toBe(false);

  await expect.poll(async () => (await clock.advance(60_000), hasEnded)).toBe(true);
});

it('holds all the pages that are behind to one budget', async () => {
  const line = 'x'.repeat(24 * 2 ** 20);
  let ended = 0;
  const open = await serve(new ManualClock(), async function* () {
    try {
      for (;;) yield line;
    } finally {
      ended++;
    }
  });

  await Promise.allSettled(['ann', 'bob', 'cy', 'di'].map(open));

  await expect.poll(() => ended).toBe(2);
});
