// For screenshot-console.mjs: puts jobs, schedules, skills, a link and spaces on its platform.
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { z } from 'zod';

const ORDER = z.object({
  customer: z.string().describe('As it is to appear on the label'),
  speed: z.enum(['standard', 'express']).default('standard'),
  items: z.array(z.object({ part: z.string(), count: z.int().positive() })),
  abroad: z.boolean().optional(),
});

export async function runJobs(platform) {
  const enter = (name, more) => platform.connect({ name, onError() {}, ...more });
  const entente = (...args) =>
    promisify(execFile)(process.execPath, [
      'dist/entente.js',
      ...args,
      '--server',
      platform.server,
    ]);
  const [orders, pay, shop] = [await enter('orders'), await enter('pay'), await enter('web-shop')];
  await pay.on('request', () => sleep(400, { receipt: 7741 })).start();
  orders.job(
    { name: 'ship', description: 'Charges for an order, and ships it', input: ORDER },
    ship,
  );
  await orders.start();

  const order = (key, more) => {
    const content = { customer: 'Ada', items: [{ part: 'bolt', count: 40 }], ...more };
    return shop.tasks.start({ receiver: 'orders', skill: 'ship', content }, { key });
  };
  const done = await order('order-15');
  await done.signal('collected', 'van 4');
  const failed = await order('order-16', { customer: 'Nobody' });
  await Promise.allSettled([done.result(), failed.result()]);
  const waiting = await order('order-17');
  const asking = await order('order-18', { abroad: true });
  for await (const { kind } of asking.updates()) if (kind === 'question') break;

  const report = { receiver: 'orders', content: 'yesterday’s sales' };
  await shop.schedules.set('nightly', { cron: '30 2 * * *', timeZone: 'Europe/Berlin' }, report);
  await shop.schedules.set('rates', { everyMs: 900_000 }, { receiver: 'pay', content: 'rates' });
  const { url } = JSON.parse((await entente('expose', 'orders', '--json')).stdout);
  await entente('link', 'partner', url);
  await entente('spaces', 'create', 'billing', '--agents', '5');
  await entente('spaces', 'create', 'lab');

  const views = {
    task: `tasks?id=${waiting.id}`,
    asking: `tasks?id=${asking.id}`,
    failed: `tasks?id=${failed.id}`,
    questions: 'tasks?show=questions',
    schedules: 'schedules',
    exposed: 'agents?agent=orders',
    link: 'agents?agent=partner',
    skill: 'skill?agent=orders&name=ship',
    spaces: 'tasks',
  };
  for (const name of ['ann', 'bob', 'cy', 'di']) await enter(name, { space: 'billing' });
  return { views, acts: { skill: tryBadInput, spaces: (page) => press(page, /^Space:/) } };
}

async function ship({ content: order }, job) {
  await job.ask('charge', { receiver: 'pay', content: { euros: 18.5 } });
  if (order.abroad) await job.askBack('customs', 'What value shall I declare for 40 bolts?');
  await job.step('print', async () => {
    if (order.customer === 'Nobody') throw new Error('the address is missing');
    return sleep(700, 'label 88-2041');
  });
  await job.waitFor('collected', { timeoutMs: 86_400_000 });
  return 'shipped';
}

function press(page, name) {
  return page.getByRole('button', { name }).click();
}

async function tryBadInput(page) {
  await page.getByLabel('customer').fill('Ada');
  await press(page, 'Add to items');
  await page.getByRole('textbox', { name: 'part' }).fill('bolt');
  await page.getByRole('textbox', { name: 'count' }).fill('0');
  await press(page, 'Try it');
  await page.locator('[aria-invalid=true]').waitFor();
}
