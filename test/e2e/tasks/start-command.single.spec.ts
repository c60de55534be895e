import { RejectMessage } from '@entente/agent';
import { expect, it } from 'vitest';
import { entente } from '../../support/programs.js';
import { all, tasksPlatform } from './support.js';

const platform = tasksPlatform();
const tasks = (...args) => entente(['tasks', ...args], platform.deployment.env).ended;

it('starts a task once for its key, names its skill, and waits through a question', async () => {
  const shop = await platform.agent('shop');
  const orders = [];
  shop.skill({ name: 'sell', description: 'Sells' }, async ({ text }, { askBack }) => {
    orders.push(text);
    return `${text} to ${(await askBack('Where to?')).text}`;
  });
  await shop.start();
  const start = (what, ...args) =>
    tasks('start', `(request :receiver shop :content "${what}")`, '--skill', 'sell', ...args);
  const keyed = ['--as', 'nightly', '--key', 'order-17'];

  const id = (await start('tea', ...keyed, '--due-in', '1h')).stdout.trim();
  const waiting = start('tea', ...keyed, '--wait');
  const [again, other, nameless] = await Promise.all([
    start('tea', ...keyed, '--json'),
    start('coffee', ...keyed),
    start('tea', '--key', 'order-17'),
  ]);

  expect(JSON.parse(again.stdout).id).toBe(id);
  expect(other).toMatchObject({ status: 1, stderr: expect.stringContaining('different message') });
  expect(nameless).toMatchObject({ status: 2, stderr: expect.stringContaining('give --as') });
  await expect
    .poll(async () => (await tasks('list', 'shop')).stdout)
    .toMatch(/ order-17 +nightly +shop +sell +input-required /);
  await tasks('answer', id, 'Leeds');
  expect(await waiting).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('"tea to Leeds"'),
    stderr: `entente: task ${id} has asked back: Where to?\n`,
  });
  expect(orders).toEqual(['tea']);
  expect(await shop.tasks.get(id)).toMatchObject({ skill: 'sell', dueAt: expect.any(Date) });
});

it('starts a task that outlives a made-up name, and fails if one that it waits for does', async () => {
  await platform.agent('late');
  const { stdout } = await tasks('start', '(request :receiver late)');
  const late = await platform.server('late', ({ text }) =>
    text ? Promise.reject(new RejectMessage('closed')) : 'done',
  );
  await expect
    .poll(() => all(late.tasks.list()))
    .toMatchObject([{ id: stdout.trim(), state: 'completed' }]);

  expect(await tasks('start', '(request :receiver late :content more)', '--wait')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('closed'),
  });
});
