import { text } from 'node:stream/consumers';
import { connect, kqml, NO_REPLY, RejectMessage } from '@entente/agent';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { accessibilityFaults } from '../../support/browser.js';
import { ConsoleClient } from '../../support/console-client.js';
import { Deployment } from '../../support/deployment.js';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';
import { arrowsOf, click, goTo, panelOf, sharedBrowser, textOf } from './support.js';

const MARKUP_NAME = '<img/src=x/onerror=alert`1`>';
const MARKUP = '</pre><script>alert(1)</script><a href="javascript:alert(1)">x</a>';

const open = sharedBrowser();

async function exported(page, button) {
  const [download] = await Promise.all([page.waitForEvent('download'), click(page, button)]);
  return text(await download.createReadStream());
}

describe('on one process', () => {
  let platform, url;
  beforeAll(async () => {
    platform = await Deployment.create({ shape: 'single', secure: false });
    await platform.start();
    ({ url } = new ConsoleClient(platform));
  });
  afterAll(() => platform.remove());

  async function agent(name, options) {
    const connected = await connect({ server: platform.server, name, onError() {}, ...options });
    onTestFinished(() => connected.close({ graceMs: 100 }));
    return connected;
  }

  it('tells how to connect a first agent, and then lists it and controls it', async () => {
    const page = await open(url);
    await page.getByRole('heading', { name: 'Connect your first agent' }).waitFor();
    expect(await accessibilityFaults(page)).toEqual([]);

    await textOf(page.locator('.welcome')).toContain(`listen --as bob --server ${platform.server}`);
    await textOf(page.locator('.welcome')).toContain(`nc 127.0.0.1 ${platform.kqmlPort()}`);

    const scale = await agent('scale', { description: { summary: 'Weighs fruit' } });
    await textOf(page.locator('.welcome')).toContain('Here now: scale');
    await click(page, 'Close this guide');
    await page.keyboard.press('2');
    await scale.advertise('(request :content (weigh ?fruit))', () => '80 g');
    await scale.start();
    await TripsClient.register(platform.kqmlPort(), 'parser');
    const asker = await agent();
    await asker.ask({ receiver: 'scale', content: kqml`(weigh plum)` });
    await textOf(page.getByRole('row', { name: 'parser' })).toMatch(/online TRIPS asserted 0/);
    await textOf(page.getByRole('row', { name: 'scale' })).toMatch(
      /online gRPC asserted 0 1 of 1 \(request :content \(weigh/,
    );

    await page.keyboard.press('/');
    await page.keyboard.type('fruit');
    await textOf(page.getByRole('rowheader')).toBe('scale');
    await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await click(panelOf(page), 'Suspend');
    await page.getByText('Suspended scale.').waitFor();
    await asker.send({ receiver: 'scale', performative: 'request', content: kqml`(weigh fig)` });
    await textOf(page.getByRole('row', { name: 'scale' })).toMatch(/suspended gRPC asserted 1/);
    await click(panelOf(page), 'Resume');
    await textOf(page.getByRole('row', { name: 'scale' })).toMatch(/online gRPC asserted 0/);
    await click(panelOf(page), 'Quit…');
    await click(page.getByRole('dialog'), 'Quit');
    await scale.closed;
  });

  it('draws history and live traffic, with filters, pause, keys, URLs and exports', async () => {
    const [ann, bob] = [await agent('ann'), await agent('bob')];
    await bob
      .on('request', () => 'pong')
      .on('ask-one', () => NO_REPLY)
      .on('tell', () => {})
      .start();
    await ann.ask({ receiver: 'bob', content: 'ping', conversationId: 'c1' });
    const page = await open(`${url}/#/conversations?agent=bob`);
    await textOf(arrowsOf(page)).toMatch(
      /ann to bob request ping \| \S+ bob to ann reply <?[\d.]+ m?s pong$/,
    );

    await page.getByRole('listbox').focus();
    await page.keyboard.press('ArrowUp');
    await textOf(panelOf(page)).toMatch(
      /:content "pong".* Answers request .* Origin bob asserted gRPC/,
    );
    await page.keyboard.press('Space');
    await ann
      .ask({ performative: 'ask-one', receiver: 'bob', content: 'why' }, { timeoutMs: 200 })
      .catch(() => {});
    await page.getByText('2 messages, paused with 1 newer').waitFor();
    await click(page, 'Resume');
    await textOf(arrowsOf(page).last()).toMatch(/ask-one no reply why/);

    await page.getByLabel('Unanswered only').check();
    await textOf(arrowsOf(page).locator('b')).toBe('ask-one');
    await page.getByLabel('Unanswered only').uncheck();
    await page.getByLabel('Pattern').fill('(request');
    await page.getByText('The pattern is ignored').waitFor();
    await page.getByLabel('Pattern').fill('(request . *)');
    await textOf(arrowsOf(page).locator('b')).toBe('request | reply');

    await page.reload();
    await textOf(panelOf(page)).toContain('"pong"');
    expect(await page.getByLabel('Pattern').inputValue()).toBe('(request . *)');
    expect(await exported(page, 'Export KQML')).toMatch(
      /^\(request .*"ping".*\)\n\(reply .*"pong".*\)\n$/,
    );
    expect(await exported(page, 'Export Mermaid')).toMatch(
      /a1->>a2: request ping\n {2}a2-->>a1: reply pong/,
    );
    await page.keyboard.press('Escape');
    await panelOf(page).waitFor({ state: 'detached' });
  });

  it('shows what is owed and what was violated, and leads to the message', async () => {
    const [lender] = [await agent('lender'), await agent('debtor')];
    await lender.send(`(request :receiver debtor :reply-with q1 :act repay)`);
    await lender.send(
      `(request :receiver debtor :reply-with q2 :act call :reply-by ${Date.now() + 200})`,
    );
    const page = await open(`${url}/#/commitments?party=debtor`);
    await textOf(page.locator('tbody tr')).toMatch(
      /^#\d+ debtor reply to request\|repay lender \S+ in \d+ s \d+ s ago$/,
    );

    await goTo(page, 'Violated');
    await page.getByRole('cell', { name: 'request|call' }).click();
    await textOf(panelOf(page)).toMatch(/History created by lender .* violation/);
    await page.getByRole('link', { name: /Show message/ }).click();
    await textOf(panelOf(page)).toMatch(/:reply-with q2 .* Reply none in time/);
  });

  it('lists dead letters and denials, newest first, and replays one', async () => {
    const [sender, picky] = [await agent('sender'), await agent('picky')];
    const taken = [];
    picky.on('tell', ({ text }) => {
      if (taken.push(text) === 1) throw new RejectMessage('not today');
    });
    await picky.start();
    await sender.send({ receiver: 'picky', content: 'hello' });
    await expect.poll(() => taken).toEqual(['hello']);
    await entente(['proxy', 'protect', 'picky'], platform.env).ended;
    await sender.send('(request :receiver picky :act exit)');

    const page = await open(`${url}/#/undelivered?agent=picky&show=denials`);
    await textOf(page.locator('tbody tr')).toMatch(/request sender picky no-exit/);
    await goTo(page, 'dead letter');
    await textOf(panelOf(page)).toMatch(/Reason denied.* :act exit/);
    await textOf(page.locator('tbody tr')).toMatch(
      /denied .* \| tell hello sender picky rejected not today/,
    );
    await click(page.getByRole('row', { name: 'not today' }), 'Replay');
    await expect.poll(() => taken).toEqual(['hello', 'hello']);
    await page.getByText('Replayed 1 letter.').waitFor();
    await goTo(page, 'Agents');
    await textOf(page.getByRole('row', { name: 'picky' })).toContain('protected');
  });

  it('marks a syntax error in place, sends, and shows the reply', async () => {
    await (await agent('greeter')).on('request', ({ text }) => `Hello, ${text}!`).start();
    const page = await open(`${url}/#/compose`);
    const editor = page.getByRole('textbox', { name: 'Message' });
    await editor.fill('(request\n :content 🙂))');
    await textOf(page.locator('#syntax')).toMatch(/at line 2, column 13/);
    expect(await page.locator('mark').innerText()).toBe(')');
    expect(await page.getByRole('button', { name: 'Send' }).isDisabled()).toBe(true);

    await editor.fill('(request :receiver nobody)');
    await click(page, 'Send');
    await page.getByText('No agent or group is named "nobody".').waitFor();
    await editor.fill('(request :receiver greeter :content "Ada")');
    await editor.press('Control+Enter');
    await textOf(page.locator('.card')).toMatch(/^Reply .*:content "Hello, Ada!".* Origin greeter/);
  });

  it.each(['light', 'dark'])(
    'shows markup as text in every view, accessibly, in the %s theme',
    async (theme) => {
      const name = MARKUP_NAME + theme;
      const odd = await agent(name, { description: { summary: MARKUP } });
      odd.on('request', () => {
        throw new RejectMessage(MARKUP);
      });
      await odd.start();
      await (
        await agent()
      )
        .ask({ receiver: name, content: MARKUP, conversationId: MARKUP })
        .catch(() => {});
      const page = await open(url);
      await page.getByLabel('Theme').selectOption(theme);
      await page.reload();
      await page.getByRole('img', { name: /Messages a second/ }).waitFor();
      expect(await page.evaluate('getComputedStyle(document.body).colorScheme')).toBe(theme);
      expect(await accessibilityFaults(page)).toEqual([]);

      const named = encodeURIComponent(name);
      for (const view of [
        'agents?search',
        'conversations?agent',
        'commitments?show=all&party',
        'undelivered?agent',
      ]) {
        await page.goto(`${url}/#/${view}=${named}`);
        await page.locator('tbody th button, .row').first().click();
        await textOf(panelOf(page)).toContain('</pre><script>alert(1)</script>');
        await textOf(page.locator('main')).toContain(name);
        expect(await page.locator('main :is(img, script, [href^=javascript])').count()).toBe(0);
        expect(await accessibilityFaults(page)).toEqual([]);
      }
      await page.goto(`${url}/#/compose?to=${named}`);
      await click(page, 'Send');
      await textOf(page.locator('.card')).toContain('</pre><script>alert(1)</script>');
      expect(await accessibilityFaults(page)).toEqual([]);
    },
  );

  it('says how much of a flood it leaves out, and draws only what is in sight', async () => {
    const [source] = [await agent('source'), await agent('sink'), await agent('needle')];
    const page = await open(`${url}/#/conversations`);
    await page.getByRole('listbox').waitFor();
    const flood = (count) =>
      Promise.all(
        Array.from({ length: count }, (_, n) => source.send({ receiver: 'sink', content: n })),
      );
    // The notice goes a few seconds after the flood does.
    const notice = page.getByText(
      /messages a second are passing, and [\d.]+% of them are left out/,
    );
    await Promise.all([notice.waitFor(), flood(8000)]);
    await textOf(page.locator('.gap')).toMatch(/[\d,]+ messages left out/);
    await exported(page, 'Export KQML');
    await page.getByText(/The export is not complete: [\d,]+ messages left out/).waitFor();
    expect(await page.getByRole('listbox').getByRole('option').count()).toBeLessThan(40);

    await page.goto(`${url}/#/conversations?agent=needle&every=yes`);
    await page.getByText('No message matches yet').waitFor();
    await flood(4000);
    await source.send({ receiver: 'needle', content: 'found' });
    await textOf(arrowsOf(page)).toMatch(/tell found$/);
  });

  it('says when it has lost the platform, and carries on when that is back', async () => {
    const page = await open(`${url}/#/conversations?agent=phoenix`);
    await page.getByText('No message matches yet').waitFor();
    await platform.crash();
    await textOf(page.getByRole('alert')).toMatch(/Lost the platform/);
    await platform.start();
    await textOf(page.getByRole('alert')).toBe('');
    await (await agent('phoenix')).send({ receiver: 'phoenix', content: 'risen' });
    await textOf(arrowsOf(page)).toMatch(/tell risen$/);
  });
});

it('logs in on any replica of a secure cluster, and says which services are absent or down', async () => {
  const platform = await startPlatform({}, 'cluster', {
    secure: true,
    console: true,
    directory: true,
  });
  const [first, second] = [0, 1].map((nth) => new ConsoleClient(platform, nth));
  const ada = await connect({ ...platform.access, name: 'ada', onError() {} });
  onTestFinished(() => ada.close({ graceMs: 100 }));
  await ada.send({ receiver: 'ada', content: 'earlier' });
  const page = await open(second.url);
  await page.getByRole('heading', { name: 'Log in to Entente' }).waitFor();
  expect(await accessibilityFaults(page)).toEqual([]);

  const { stdout } = await entente(['console', '--url', first.url], platform.env).ended;
  await page.goto(stdout.trim().replace(first.url, second.url));
  await textOf(page.locator('.services')).toMatch(
    /transport up naming up directory up commitment absent .* secure-proxy absent .* gateway up/,
  );
  expect(page.url()).toBe(`${second.url}/`);
  await goTo(page, 'Commitments');
  await page.getByText('This platform has no commitment service.').waitFor();
  await goTo(page, 'Conversations');
  await ada.send({ receiver: 'ada', content: 'later' });
  await page.getByRole('option', { name: /later/ }).waitFor();
  await page.getByRole('option', { name: /earlier/ }).click();
  await textOf(panelOf(page)).toMatch(/Origin ada verified gRPC Principal admin/);

  await Promise.all(platform.directories.map((replica) => replica.end('SIGKILL')));
  await goTo(page, 'Agents');
  await textOf(page.getByRole('alert')).toBe('Not answering: directory.');
  await textOf(page.getByRole('row', { name: 'ada' })).toContain('verified');
  await page.getByText('The directory is not answering.').waitFor();

  await click(page, 'Log out');
  const issued = await entente(
    ['names', 'token', 'shop', '--names', 'till', '--json'],
    platform.env,
  ).ended;
  await page.getByLabel('Join token').fill(JSON.parse(issued.stdout).token);
  await page.getByLabel('The agent to act as').fill('till');
  await click(page, 'Log in');
  await goTo(page, 'Conversations');
  await page.getByText('Only administrators may see traffic').waitFor();

  await goTo(page, 'Undelivered');
  await page.getByText('No dead letters').waitFor();
  await page.getByLabel('Meant for').fill('ada');
  await page.locator('main .notice').waitFor();
  expect(await page.getByText('No dead letters').count()).toBe(0);
}, 120_000);
