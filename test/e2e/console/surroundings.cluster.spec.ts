import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import { startPlatform } from '../../support/platform.js';
import { arrowsOf, click, editorOf, goTo, panelOf, sharedBrowser, textOf } from './support.js';

const open = sharedBrowser();

/** Serves the console under /ops/entente/, and nothing else. */
async function startProxy(target) {
  const proxy = createServer((incoming, response) => {
    const [, path] = /^\/ops\/entente(\/.*)$/.exec(incoming.url) ?? [];
    if (!path) return response.writeHead(404).end();
    const { method, headers } = incoming;
    const passed = request(target + path, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(
      passed.on('error', () => response.headersSent || response.writeHead(502).end('down')),
    );
    response.on('close', () => passed.destroy());
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => proxy.close().closeAllConnections());
  return `http://127.0.0.1:${proxy.address().port}/ops/entente/`;
}

it('works behind a proxy under a path, with a service hung, and when the console is gone', async () => {
  const options = { secure: false, console: true, commitment: true, replicas: 1 };
  const platform = await startPlatform({}, 'cluster', options);
  const greeter = await connect({ server: platform.server, name: 'greeter', onError() {} });
  onTestFinished(() => greeter.close({ graceMs: 100 }));
  await greeter.on('request', () => 'hello').start();
  const page = await open(await startProxy(new ConsoleClient(platform).url));
  const services = page.getByRole('region', { name: 'Services' });
  await textOf(services).toMatch(/commitment up/);

  platform.commitments[0].signal('SIGSTOP');
  await textOf(page.getByRole('alert')).toBe('Not answering: commitment.');
  // More calls that hang than the browser has connections.
  for (let visit = 0; visit < 4; visit++)
    for (const view of ['Commitments', 'Agents']) await goTo(page, view);
  await click(page, 'greeter');
  await textOf(panelOf(page)).toContain('A2A This platform has no door.');
  await goTo(page, 'Tasks');
  await textOf(page.locator('main .notice, .empty')).toBe('This platform has no tasks service.');
  await goTo(page, 'Compose');
  await editorOf(page).fill('(request :receiver greeter)');
  await click(page, 'Send');
  await textOf(page.locator('.card')).toContain('"hello"');
  await goTo(page, 'Show in the diagram');
  await page.reload();
  await textOf(arrowsOf(page).locator('b')).toBe('request | reply');
  await textOf(panelOf(page)).toMatch(/Reply reply after/);
  expect(await page.getByRole('alert').innerText()).toBe('Not answering: commitment.');

  await goTo(page, 'Overview');
  await platform.consoles[0].end('SIGKILL');
  await textOf(services).toMatch(/^Services – not known .* transport unknown/);
  await textOf(page.getByRole('region', { name: 'Backlog' })).toMatch(/^Backlog –/);
}, 120_000);
