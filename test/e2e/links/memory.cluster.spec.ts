import { expect, it } from 'vitest';
import { numbers } from '../sdk/support.js';
import { outsideAgent } from './outside-agent.js';
import { linksPlatform } from './support.js';

const settings = { doorAllow: '127.0.0.1', linkRefresh: '1s', maxAttempts: 1, logLevel: 'debug' };
const platform = linksPlatform(settings, undefined, { replicas: 1 });

it('leaves mail that finds no room in its mailbox, with all its attempts', async () => {
  const { deployment } = platform;
  const outside = await outsideAgent(() => 'done');
  const [sender, { door }] = [await platform.agent(), await platform.admin()];
  const names = numbers(5).map((n) => `link${n}`);
  for (const name of names) await door.linkAgent({ name, url: outside.url });
  await deployment.tasks[0].end('SIGTERM');

  for (const receiver of names) await sender.send({ receiver, content: 'x'.repeat(13 * 2 ** 20) });
  await expect.poll(() => deployment.stderr()).toContain('no room for its mail');
  await deployment.start();

  await expect.poll(() => outside.messages.length, { timeout: 30_000 }).toBe(5);
}, 90_000);
