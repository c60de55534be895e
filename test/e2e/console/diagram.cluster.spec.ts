import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { RejectMessage, RetryMessage } from '@entente/agent';
import { afterAll, expect, it } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import {
  arrowsOf,
  buttonOf,
  click,
  goTo,
  panelOf,
  sharedBrowser,
  sharedConsole,
  textOf,
} from './support.js';

const RULES = `
types: { order: [], shipped: inform }
policies:
  - { name: order, when: { performative: order }, creates: { debtor: receiver, performative: shipped } }
`;

const folder = await mkdtemp(join(tmpdir(), 'entente-rules-'));
afterAll(() => rm(folder, { recursive: true }));
const open = sharedBrowser();
const platform = sharedConsole(async () => {
  const commitmentRules = join(folder, 'rules.yaml');
  await writeFile(commitmentRules, RULES);
  return { settings: { commitmentTimeout: '2s', commitmentRules } };
});
const { agent, run } = platform;

const rowsOf = async (page) =>
  (await arrowsOf(page).locator('.label').allInnerTexts()).map((text) =>
    text
      .replace(/<?[\d.]+ m?s/, 'TIME')
      .replace(/\s+/g, ' ')
      .trim(),
  );

it('says of each request what its commitment does', async () => {
  const names = ['ann', 'slow', 'third', 'mute'];
  const [ann, slow, third] = await Promise.all(names.map((name) => agent(name)));
  const ask = (receiver, label) => ann.send(`(request :receiver ${receiver} :reply-with ${label})`);
  const reply = (from, label, performative = 'reply') =>
    from.send(`(${performative} :receiver ann :in-reply-to ${label})`);
  const client = new ConsoleClient(platform.deployment);
  const commitments = async () =>
    (await client.call('listCommitments', { show: 'all', party: 'ann', pageToken: '' })).items
      .map(({ state, answeredLateAtMs }) => (answeredLateAtMs ? 'late' : state))
      .reverse()
      .join(' ');
  const page = await open(`${platform.url}/#/conversations?agent=ann`, {
    viewport: { width: 1280, height: 900 },
  });

  await Promise.all([ask('slow', 'q'), ask('mute', 'q'), ask('slow', 'late')]);
  await Promise.all([ask('slow', 'retry'), ask('slow', 'retry'), ask('slow', 'fails')]);
  await Promise.all([ask('slow', 'off'), ann.send('(discard :receiver slow :in-reply-to off)')]);
  await reply(third, 'q');
  await Promise.all([reply(slow, 'q'), reply(slow, 'retry'), reply(slow, 'fails', 'error')]);
  await expect.poll(commitments).toMatch(/^fulfilled violated violated/);
  await reply(slow, 'late');

  await expect.poll(commitments).toBe('fulfilled violated late fulfilled fulfilled cancelled');
  await expect
    .poll(() => rowsOf(page))
    .toEqual([
      'ann to slow request',
      'ann to mute request no reply',
      'ann to slow request answered late',
      ...Array(3).fill('ann to slow request'),
      'ann to slow request cancelled',
      'ann to slow discard',
      'third to ann reply',
      ...Array(2).fill('slow to ann reply TIME'),
      'slow to ann error TIME',
      'slow to ann reply late, TIME',
    ]);
  expect(await arrowsOf(page).locator('.badge.good').count()).toBe(2);
});

it('marks unfinished work, and follows custom rules and answers by conversation', async () => {
  const [eve, lazy] = [await agent('eve'), await agent('lazy')];
  const say = (from, to, text) => from.send(`(${text} :receiver ${to.name})`);
  await Promise.all([
    say(eve, lazy, 'request :reply-with work'),
    say(eve, lazy, 'stream-all :reply-with all'),
    say(eve, lazy, 'order :conversation-id lost'),
    say(eve, lazy, 'order :conversation-id kept :reply-with o'),
  ]);
  await Promise.all([
    say(lazy, eve, 'agree :in-reply-to work'),
    say(lazy, eve, 'tell :in-reply-to all'),
    say(lazy, eve, 'shipped :conversation-id kept'),
  ]);
  const page = await open(`${platform.url}/#/conversations?agent=eve&unanswered=yes`);
  await expect
    .poll(() => rowsOf(page))
    .toEqual([
      'eve to lazy stream-all not finished',
      'eve to lazy order no reply',
      'lazy to eve agree TIME not finished',
    ]);
  await page.getByRole('option', { name: /agree/ }).click();
  await panelOf(page)
    .getByRole('link', { name: /^#\d+$/ })
    .click();
  await textOf(panelOf(page)).toMatch(/violated.*lazy/);
  await page.getByRole('row', { name: /lazy agreed work eve violated/ }).waitFor();
});

it('marks old conversations by their commitments, and agreed work as not done yet', async () => {
  const [gus, idle] = [await agent('gus'), await agent('idle')];
  const say = (from, to, text) => from.send(`(${text} :receiver ${to.name})`);
  await say(gus, idle, `request :reply-with long :reply-by ${Date.now() + 3_600_000}`);
  await say(idle, gus, 'agree :in-reply-to long');
  await say(gus, idle, 'request :reply-with short');
  await say(idle, gus, 'agree :in-reply-to short');
  await say(gus, idle, 'request :reply-with off');
  const client = new ConsoleClient(platform.deployment);
  const { items } = await client.call('listCommitments', {
    show: 'all',
    party: 'gus',
    pageToken: '',
  });
  await run('commitments', 'cancel', String(items[0].id));
  await Promise.all(
    Array.from({ length: 700 }, (_, n) => {
      const replyBy = Date.now() + (n % 2 ? 1000 : 3_600_000);
      return say(gus, idle, `ask-one :reply-with n${n} :reply-by ${replyBy}`);
    }),
  );

  const pattern = encodeURIComponent('(request . *)');
  const page = await open(`${platform.url}/#/conversations?agent=gus&pattern=${pattern}`);
  await expect
    .poll(() => rowsOf(page))
    .toEqual([
      'gus to idle request',
      expect.stringMatching(/^idle to gus agree TIME under way/),
      'gus to idle request',
      'idle to gus agree TIME not finished',
      'gus to idle request cancelled',
    ]);
  expect(await arrowsOf(page).locator('.badge.good').count()).toBe(0);
});

it("draws a task's answer to its asker, and no bar for the platform's word", async () => {
  const [fay, grump] = [await agent('fay'), await agent('grump')];
  await grump.on('request', () => Promise.reject(new RejectMessage('no'))).start();
  const stall = await agent('stall');
  await stall.on('request', () => Promise.reject(new RetryMessage('no', { afterMs: 1 }))).start();
  await expect((await fay.tasks.start({ receiver: 'grump' })).result()).rejects.toThrow('no');
  await fay.tasks.start({ receiver: 'stall' });
  const page = await open(`${platform.url}/#/conversations?agent=fay`);
  await textOf(page.locator('.parties')).toBe(
    'fay to grump | grump to fay | fay to stall | facilitator to fay',
  );
  expect(await page.locator('.span').count()).toBe(1);
});

it('marks mail that expires or is rejected, and draws its replay', async () => {
  const [post, picky] = [await agent('post'), await agent('picky'), await agent('away')];
  picky.on('tell', () => {
    throw new RejectMessage('not today');
  });
  await picky.start();
  await post.send({ receiver: 'away', content: 'milk' }, { ttlMs: 1 });
  await post.send({ receiver: 'picky', content: 'sprouts' });
  const page = await open(`${platform.url}/#/conversations?agent=post`);
  const died = ['post to away tell expired milk', 'post to picky tell rejected sprouts'];
  await expect.poll(() => rowsOf(page)).toEqual(died);
  expect(await page.locator('.tip').count()).toBe(0);

  await run('dead-letters', 'replay', '--all', '--agent', 'away');
  await expect.poll(() => rowsOf(page)).toEqual([...died, 'post to away tell replayed milk']);
  await page.getByRole('option', { name: /sprouts/ }).click();
  await goTo(page, 'dead letter');
  await textOf(panelOf(page)).toMatch(/Reason rejected not today .*sprouts/);
  await textOf(page.getByRole('rowheader')).toContain('tell sprouts');
});

it('draws a message from the agent that sent it, whatever its :sender', async () => {
  await run('send', '--as', 'alice', '(tell :sender ghost :receiver alice :content boo)');
  const page = await open(`${platform.url}/#/conversations?agent=alice`);
  await expect.poll(() => rowsOf(page)).toEqual(['alice to alice tell boo']);
  await page.getByRole('option', { name: /boo/ }).click();
  await textOf(panelOf(page)).toContain('It gives ghost as its sender, but came from alice.');
});

it('holds a paused view still, through a reload and for whoever is sent its address', async () => {
  const [cat, dog] = [await agent('cat'), await agent('dog')];
  const page = await open(`${platform.url}/#/conversations?agent=cat`);
  await cat.send(`(request :receiver dog :reply-with q :reply-by ${Date.now() + 60_000})`);
  await page.getByRole('option', { name: /waiting/ }).waitFor();
  await buttonOf(page, 'Pause').dblclick();
  const held = await arrowsOf(page).allInnerTexts();
  await dog.send('(reply :receiver cat :in-reply-to q)');
  await page.getByText('1 message, paused with 1 newer').waitFor();
  expect(await arrowsOf(page).allInnerTexts()).toEqual(held);

  const other = await open(page.url());
  await other.getByText('1 message, paused with 1 newer').waitFor();
  expect(await arrowsOf(other).allInnerTexts()).toEqual(held);
  await click(other, 'Resume');
  await expect.poll(() => rowsOf(other)).toEqual(['cat to dog request', 'dog to cat reply TIME']);
});

it('names the parties whole among many agents, and takes the page keys at once', async () => {
  const names = Array.from({ length: 14 }, (_, n) => `WAREHOUSE-NORTH-${n}`);
  const [first] = await Promise.all(names.map((name) => agent(name)));
  for (const receiver of [...names, ...names, ...names])
    await first.send({ receiver, conversationId: 'crowd' });
  const page = await open(`${platform.url}/#/conversations?conversation=crowd`);
  await page.getByText('42 messages').waitFor();

  const parties = arrowsOf(page).last().locator('.parties');
  expect((await parties.boundingBox()).width).toBeGreaterThan(150);
  const isCut = (heads) => heads.some((head) => head.scrollWidth > head.clientWidth);
  expect(await page.locator('.heads b').evaluateAll(isCut)).toBe(false);
  const topOf = (selector) => page.locator(selector).evaluate(({ scrollTop }) => scrollTop);
  const end = await topOf('.scroller');
  await page.keyboard.press('PageUp');
  await expect.poll(() => topOf('.scroller')).toBeLessThan(end);

  await goTo(page, 'Agents');
  await page.getByRole('row', { name: names[0] }).waitFor();
  await page.keyboard.press('PageDown');
  await expect.poll(() => topOf('.page')).toBeGreaterThan(0);
});
