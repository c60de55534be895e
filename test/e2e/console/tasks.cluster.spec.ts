import { parts } from '@entente/agent';
import { expect, it } from 'vitest';
import { accessibilityFaults } from '../../support/browser.js';
import { buttonOf, click, goTo, panelOf, sharedBrowser, sharedConsole, textOf } from './support.js';

const MARKUP = '</pre><img src=x onerror=alert(1)>';

const open = sharedBrowser();
const platform = sharedConsole();
const rowsOf = (page) => page.getByRole('rowheader');
const timelineOf = (page) => page.getByRole('list', { name: 'Timeline' });

it('follows a job through its steps, and answers, retries and cancels it', async () => {
  const [shop, pay, ann] = await Promise.all(['shop', 'pay', 'ann'].map((n) => platform.agent(n)));
  let [charges, isJammed] = [0, true];
  await pay.on('request', () => `receipt ${++charges}`).start();
  shop.job('request', async (_, job) => {
    await job.ask('charge', { receiver: 'pay', content: 18 });
    const { content } = await job.askBack('customs', MARKUP);
    await job.step(MARKUP, () => (isJammed ? Promise.reject(new Error('jammed')) : content.euros));
    await job.waitFor('collected', { timeoutMs: 86_400_000 });
  });
  await shop.start();
  const page = await open(platform.url);
  await page.getByText('Live', { exact: true }).waitFor();
  await page.keyboard.press('7');
  await page.getByRole('heading', { name: 'No tasks yet' }).waitFor();
  expect(await buttonOf(page, 'Space: default').count()).toBe(0);

  const order = parts([{ text: 'bolts' }, { bytes: Buffer.alloc(3), filename: 'plan.png' }]);
  const task = await ann.tasks.start({ receiver: 'shop', content: order }, { key: 'order-1' });
  await goTo(page, 'Questions (1)');
  const question = page.getByRole('list', { name: 'Questions' });
  await textOf(question).toMatch(/^shop asks ann In task 1 \(order-1\), waiting for \d+ s <\/pre>/);
  await question.getByLabel('Send as').selectOption('json');
  await question.getByRole('textbox').fill('{"euros": 40');
  await textOf(question.locator('.error')).toMatch(/^This is not JSON/);
  expect(await accessibilityFaults(page)).toEqual([]);
  await page.reload();
  await question.getByRole('textbox').press('End');
  await page.keyboard.type('}');
  await page.keyboard.press('Control+Enter');
  await page.getByText('Answered the question of task 1.').waitFor();
  await page.getByRole('heading', { name: 'No question waits' }).waitFor();

  await goTo(page, 'Failed');
  await click(page, '#1 order-1');
  const panel = panelOf(page);
  await textOf(panel).toMatch(
    /^Task 1 failed ✕ Reason .*jammed.* Tasks under it task 2 pay charge completed/,
  );
  await textOf(timelineOf(page)).toMatch(
    /Asked by ann bolts Attached: plan.png, 3 bytes .* charge asked pay in task 2 .* receipt 1 .* Asked back by shop .* Answered {"euros": 40} .*alert\(1\)> ran .* Failed: jammed .* Failed$/,
  );
  isJammed = false;
  await buttonOf(panel, 'Retry').dblclick();
  await panel.getByText('Task 1 is retried as task 3.').waitFor();
  await goTo(page, 'task 3');
  await textOf(panel).toMatch(
    /^Task 3 working ✕ Waits for the signal “collected” At the step collected, for \d+ s. Times out in 24 h/,
  );
  expect(await accessibilityFaults(page)).toEqual([]);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await accessibilityFaults(page)).toEqual([]);
  expect(charges).toBe(1);
  await textOf(timelineOf(page)).toMatch(
    /charge asked pay .* kept from before the retry receipt 1/,
  );

  await click(panel, 'Cancel task…');
  await buttonOf(page.getByRole('dialog'), 'Cancel task').dblclick();
  await panel.getByText('Task 3 is cancelled.').waitFor();
  expect((await ann.tasks.get((await ann.tasks.get(task.id)).retriedAs)).state).toBe('cancelled');
}, 60_000);

it('pages and filters, opens any task by its URL, and says what a late cancel did', async () => {
  const [boss, idler] = [await platform.agent('boss'), await platform.agent('idler')];
  const start = (key) => boss.tasks.start({ receiver: 'idler' }, { key });
  const first = await start('first');
  await Promise.all(Array.from({ length: 50 }, (_, n) => start(`later-${n}`)));
  const page = await open(`${platform.url}/#/tasks?party=idler&id=${first.id}`);
  await expect.poll(() => rowsOf(page).count()).toBe(50);
  await textOf(panelOf(page)).toMatch(/submitted ✕ Waits for a word from idler for \d+ s/);
  await click(page, 'Next page');
  await textOf(rowsOf(page)).toBe(`#${first.id} first`);
  await page.getByLabel('Key').fill('later-7');
  await textOf(rowsOf(page)).toMatch(/^#\d+ later-7$/);

  await page.route('**/api/cancelTask', async (route) => {
    await idler.on('request', () => 'done').start();
    await first.result();
    await route.continue();
  });
  await click(page, 'Cancel task…');
  await click(page.getByRole('dialog'), 'Cancel task');
  await page.getByText('was not cancelled, since it had ended as completed').waitFor();

  await page.goto(`${platform.url}/#/tasks?id=9999`);
  await textOf(panelOf(page)).toMatch(/There is no task "9999", or it has expired/);
}, 60_000);

it('follows a wait to the agent that holds it up, whatever is double-clicked', async () => {
  const [front, back] = [await platform.agent('front'), await platform.agent('back')];
  const packer = await platform.agent('packer');
  await front.job('request', (_, job) => job.ask('order', { receiver: 'back' })).start();
  await back
    .job('request', (_, job) => job.ask('pack', { receiver: 'packer', skill: 'wrap' }))
    .start();
  const task = await front.tasks.start({ receiver: 'front' });
  const page = await open(`${platform.url}/#/tasks?id=${task.id}`);
  const wait = panelOf(page).locator('.wait');
  await textOf(wait).toMatch(/^the reply of back .* held up In task \d+, packer is not connected/);
  await packer
    .skill({ name: 'wrap', description: 'Wraps' }, (_, { askBack }) => askBack('Which box?'))
    .start();
  await textOf(wait.last()).toMatch(/held up In task \d+, packer has asked a question/);
  await textOf(wait.first()).toMatch(/^an answer in task \d+ .* Which box\?/);
  await page.getByRole('link', { name: 'Questions (1)' }).waitFor();
  await textOf(page.getByRole('row', { name: /packer/ })).toContain('back packer wrap');

  // The second click lands on the row that the dialog has covered.
  await click(page, 'Cancel task…');
  await buttonOf(page.getByRole('dialog'), 'Go back').dblclick();
  expect(page.url()).toMatch(new RegExp(`id=${task.id}$`));
});

it('offers a way out of a space that is not there', async () => {
  const page = await open(`${platform.url}/?space=nope#/tasks`);
  await goTo(page, 'Open the console without this space');
  await textOf(page.getByRole('heading', { level: 1 })).toBe('Overview');
});

it('reaches every step of a long job', async () => {
  const counter = await platform.agent('counter');
  counter.job('request', async (_, job) => {
    await Promise.all(Array.from({ length: 230 }, (_, n) => job.step(`count-${n}`, () => n)));
    return 'counted';
  });
  await counter.start();
  const task = await counter.tasks.start({ receiver: 'counter' });
  await task.result();
  const page = await open(`${platform.url}/#/tasks?id=${task.id}`);
  const steps = timelineOf(page).getByText(/^count-\d+$/);
  await expect.poll(() => steps.count()).toBeGreaterThan(0);
  const seen = await steps.allInnerTexts();
  await click(page, 'Later steps');
  await textOf(timelineOf(page)).toMatch(/Completed$/);
  seen.push(...(await steps.allInnerTexts()));
  expect([seen.length, new Set(seen).size]).toEqual([230, 230]);
}, 60_000);

it('lists schedules with their next times', async () => {
  const clock = await platform.agent('clock');
  const message = { receiver: 'clock', content: MARKUP };
  await clock.schedules.set('often', { everyMs: 5_400_000 }, message);
  await clock.schedules.set('yearly', { cron: '30 2 1 7 *', timeZone: 'Europe/Berlin' }, message);
  const page = await open(`${platform.url}/#/schedules`, {
    timezoneId: 'UTC',
    colorScheme: 'dark',
  });
  await textOf(page.getByRole('row', { name: 'often' })).toMatch(
    /clock every 90 minutes in 90 min .* clock tell <\/pre><img/,
  );
  await textOf(page.getByRole('row', { name: 'yearly' })).toMatch(
    /30 2 1 7 \* Europe\/Berlin in .* 1 Jul \d+(,| at) 00:30:00 UTC/,
  );
  expect(await accessibilityFaults(page)).toEqual([]);
});
