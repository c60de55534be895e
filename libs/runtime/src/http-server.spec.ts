import { Router } from 'express';
import { expect, it, onTestFinished } from 'vitest';
import { startHttpServer } from './http-server.js';

async function serve(pages, isStarting?) {
  const server = await startHttpServer('127.0.0.1', 0, pages, undefined, isStarting);
  onTestFinished(server.close);
  return async (path) => {
    const response = await fetch(`http://127.0.0.1:${server.port}${path}`);
    expect(response.headers.has('x-powered-by')).toBe(false);
    return [response.status, await response.text()];
  };
}

it('serves a page at its exact path, from when it is added', async () => {
  const pages = new Map([['/healthz', () => ({ body: 'ok' })]]);
  const get = await serve(pages);

  expect(await get('/healthz?verbose')).toEqual([200, 'ok']);
  for (const path of ['/healthz/', '/HEALTHZ', '/.well-known/keys.json'])
    expect(await get(path)).toEqual([404, 'Not found. This port serves /healthz\n']);

  pages.set('/.well-known/keys.json', () => ({ body: 'keys' }));

  expect(await get('/.well-known/keys.json')).toEqual([200, 'keys']);
});

it('has a caller try again for a page that may be still to come', async () => {
  let isStarting = true;
  const get = await serve(new Map([['/healthz', () => ({ body: 'ok' })]]), () => isStarting);

  expect(await get('/healthz')).toEqual([200, 'ok']);
  expect(await get('/a2a/default/desk/')).toEqual([503, 'The platform is starting. Try again.\n']);
  isStarting = false;
  expect((await get('/a2a/default/desk/'))[0]).toBe(404);
});

it('gives all that is under a folder to an Express router', async () => {
  const router = Router().get('/agents/:name/card', async ({ params }, response) => {
    response.send(await Promise.resolve(params.name));
  });
  const get = await serve(new Map([['/agents/*', router]]));

  expect(await get('/agents/caf%C3%A9/card')).toEqual([200, 'café']);
  expect(await get('/agents/')).toEqual([404, 'Not found. This port serves /agents/*\n']);
  expect(await get('/agents/%zz/card')).toEqual([400, "Failed to decode param '%zz'\n"]);
});

it('says why a page failed, without the stack', async () => {
  const get = await serve(new Map([['/', () => Promise.reject(new Error('the store is away'))]]));

  expect(await get('/')).toEqual([503, 'the store is away\n']);
});
