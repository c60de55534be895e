// Skills, the door, tasks and spaces in secure mode, where each viewer has rights of its own.
import { openAccess } from '@entente/client';
import { expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { accessibilityFaults } from '../../support/browser.js';
import { outsideAgent } from '../links/outside-agent.js';
import { buttonOf, click, goTo, panelOf, sharedBrowser, sharedConsole, textOf } from './support.js';

const MARKUP = '<img src=x onerror=alert(1)>';
const SECRET = 'never-to-be-shown';

const open = sharedBrowser();
const platform = sharedConsole(() => ({ secure: true, settings: { doorAllow: '127.0.0.1/32' } }));

async function logIn(view, ...args) {
  const page = await open((await platform.run('console', '--url', platform.url, ...args)).url);
  await page.getByText('Live', { exact: true }).waitFor();
  await show(page, view);
  return page;
}
const show = (page, view) => page.evaluate(`location.hash = '#/${view}'`);

async function administrator() {
  const access = await openAccess(platform.deployment.access);
  onTestFinished(() => access.close());
  return access;
}

it('tries a skill from a form or as JSON, and shows each error at its field', async () => {
  const courier = await platform.agent('courier');
  const input = z.object({
    to: z.object({ city: z.string().describe(MARKUP), floor: z.int().optional() }),
    speed: z.enum(['slow', 'fast']),
    parcels: z.array(z.object({ grams: z.number().positive() })),
  });
  const got = [];
  courier.skill({ name: 'quote', description: MARKUP, input }, ({ content }) => ({
    euros: got.push(content),
  }));
  await courier.start();
  const page = await logIn('agents?agent=courier');
  await textOf(panelOf(page)).toContain(`Skills quote ${MARKUP} Try`);
  await goTo(page, 'Try quote');
  const errorAt = (control) =>
    expect.poll(() =>
      control.evaluate((one) => one.ariaInvalid === 'true' && one.parentNode.lastChild.textContent),
    );
  const city = page.getByRole('textbox', { name: 'city' });
  const grams = page.getByRole('textbox', { name: 'grams' });

  await click(page, 'Try it');
  await errorAt(city).toBe('This is needed.');
  await expect.poll(() => city.evaluate((one) => one.matches(':focus'))).toBe(true);
  await page.keyboard.type('Oslo');
  await page.getByLabel('speed').selectOption('fast');
  for (const [index, weight] of ['250', '-1'].entries()) {
    await click(page, 'Add to parcels');
    await grams.nth(index).fill(weight);
  }
  await click(page, 'Try it');
  await errorAt(grams.nth(1)).toMatch(/^Too small/);
  await errorAt(grams.nth(0)).toBe(false);
  expect(await accessibilityFaults(page)).toEqual([]);
  await grams.nth(1).fill('1.5');
  await errorAt(grams.nth(1)).toBe(false);
  await buttonOf(page, 'Try it').dblclick();
  await textOf(panelOf(page)).toMatch(/completed ✕ Result {"euros":1}/);
  const order = { to: { city: 'Oslo' }, speed: 'fast', parcels: [{ grams: 250 }, { grams: 1.5 }] };
  expect(got).toEqual([order]);

  await click(page, 'Edit as JSON');
  const json = page.getByRole('textbox', { name: 'Input, as JSON' });
  expect(JSON.parse(await json.inputValue())).toEqual(order);
  await json.fill(JSON.stringify({ ...order, speed: 'warp' }));
  await click(page, 'Use the form');
  await errorAt(json).toMatch(/^The form cannot hold/);
  await click(page, 'Try it');
  await errorAt(json).toMatch(/^At speed: Invalid option/);
}, 60_000);

it("shows an agent's address and a link to those who may see them, and never the secret", async () => {
  const { door } = await administrator();
  await platform.agent('stall');
  const { exposure } = await door.exposeAgent({ name: 'stall' });
  const outside = await outsideAgent();
  await door.linkAgent({ name: 'partner', url: outside.url, secret: SECRET });
  const page = await logIn('agents?agent=stall');
  await textOf(panelOf(page)).toContain(`A2A ${exposure.url}`);
  await textOf(page.getByRole('row', { name: 'stall' })).toContain('exposed');
  const answer = page.waitForResponse(
    (one) => one.url().endsWith('getDoorways') && one.request().postData().includes('["partner"]'),
  );
  await click(page, 'partner');
  await textOf(panelOf(page)).toContain(`Links to ${outside.url} Credential set, and never shown`);
  expect(await (await answer).text()).not.toContain(SECRET);
  expect(await buttonOf(page, 'Quit…').count()).toBe(0);
  expect(await accessibilityFaults(page)).toEqual([]);

  const stranger = await logIn('agents?agent=stall', '--as', 'stranger');
  await textOf(panelOf(stranger)).toContain('Only its owner and administrators see whether');
  await show(stranger, 'agents?agent=partner');
  await textOf(panelOf(stranger)).toContain('Only an administrator sees where.');
  await goTo(stranger, 'Try echo');
  await stranger.getByRole('textbox', { name: 'Input' }).fill('hello');
  await click(stranger, 'Try it');
  await textOf(panelOf(stranger)).toMatch(/Result echo hello Asker stranger/);
}, 60_000);

it("shows a name only its own tasks, without the job's outcomes, and lets only the asker answer", async () => {
  const [tailor, bea] = [await platform.agent('tailor'), await platform.agent('bea')];
  tailor.job('request', async (_, job) => {
    await job.step('measure', () => 'trade secret');
    return (await job.askBack('colour', 'Which colour?')).text;
  });
  await tailor.start();
  const others = await tailor.tasks.start({ receiver: 'bea' });
  await tailor.schedules.set('dusting', { everyMs: 60_000 }, { receiver: 'tailor' });
  const own = await tailor.tasks.start({ receiver: 'tailor' });
  const task = await bea.tasks.start({ receiver: 'tailor' });

  const page = await logIn(`tasks?id=${task.id}`, '--as', 'bea');
  await textOf(panelOf(page)).toMatch(/Which colour\? Your answer .* measure ran/);
  expect(await panelOf(page).innerText()).not.toContain('trade secret');
  await textOf(page.getByRole('rowheader')).toBe(`#${task.id} | #${others.id}`);
  await panelOf(page).getByRole('textbox').fill('green');
  await click(page, 'Answer');
  expect((await task.result()).text).toBe('green');

  await show(page, `tasks?id=${others.id}`);
  await textOf(panelOf(page)).toMatch(
    /a word from bea for \d+ s held up bea is not connected. Asker tailor/,
  );
  await show(page, `tasks?id=${own.id}`);
  await textOf(panelOf(page)).toMatch(/There is no task/);
  await goTo(page, 'Schedules');
  await textOf(page.getByRole('main')).toMatch(/You see only the schedules of bea. No schedules/);
}, 60_000);

it('lets an administrator of the platform choose a space, with its use against its quotas', async () => {
  const quotas = { agents: 2, storedBytes: 0, messagesPerSecond: 0, connections: 0 };
  await (await administrator()).spaces.createSpace({ name: 'lab', quotas });
  await platform.agent('chemist', { space: 'lab' });
  const page = await logIn('agents');
  await buttonOf(page, 'Space: default').press('Enter');
  await textOf(page.getByRole('dialog', { name: 'Spaces' })).toMatch(
    /default shown It has no quotas. lab Stored .* of 1 GiB .* Agents 1 of 2/,
  );
  expect(await accessibilityFaults(page)).toEqual([]);
  await goTo(page, 'lab');
  await textOf(page.getByRole('rowheader')).toBe('chemist');
  await click(page, 'Space: lab');
  await goTo(page, 'default');
  await buttonOf(page, 'Space: default').waitFor();

  const member = await logIn('agents', '--as', 'intern', '--space', 'lab');
  await member.getByText('Space: lab').waitFor();
  await textOf(member.getByRole('rowheader')).toContain('chemist');
  expect(await buttonOf(member, 'Space: lab').count()).toBe(0);
}, 60_000);
