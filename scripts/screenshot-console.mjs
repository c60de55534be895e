// Takes the README's picture of the console, on a platform of its own. It needs a build, and Chromium.
// Given a folder, it also puts every view there: light, dark and narrow, empty and in use.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { kqml, NO_REPLY } from 'entente';
import { startPlatform } from 'entente/testing';
import { chromium } from 'playwright-core';
import { askShop } from '../examples/demo/customer.mjs';
import { startWarehouse } from '../examples/demo/warehouse.mjs';
import { runJobs } from './screenshot-jobs.mjs';

const WIDE = { width: 1360, height: 780 };
const LOOKS = {
  light: { colorScheme: 'light', viewport: WIDE },
  dark: { colorScheme: 'dark', viewport: WIDE },
  narrow: { colorScheme: 'light', viewport: { width: 400, height: 780 } },
};
const VIEWS = {
  overview: 'overview',
  agents: 'agents?agent=shop',
  conversations: 'conversations?agent=ada',
  crowd: 'conversations',
  commitments: 'commitments?show=all&id=1',
  undelivered: 'undelivered',
  denials: 'undelivered?show=denials',
  compose: 'compose',
};

const [folder] = process.argv.slice(2);
const quiet = () => {};
const platform = await startPlatform();
const browser = await chromium.launch({
  executablePath: process.env.ENTENTE_TEST_CHROMIUM || '/usr/bin/chromium',
});
try {
  if (folder)
    await shootAll('empty', { overview: 'overview', commitments: 'commitments', tasks: 'tasks' });
  const warehouse = await startWarehouse(platform.kqmlPort, quiet);
  await trade();
  const page = await open({ ...LOOKS.light, deviceScaleFactor: 1.5 }, 'conversations');
  await page
    .getByRole('option', { name: /in-stock/ })
    .first()
    .click();
  await page.mouse.move(0, 0);
  await page.screenshot({ path: 'docs/images/console.png' });
  if (folder) await misbehave().then(() => shootAll('used', VIEWS));
  if (folder) await runJobs(platform).then(({ views, acts }) => shootAll('jobs', views, acts));
  warehouse.destroy();
} finally {
  await browser.close();
  await platform.stop();
}

/** A CASA customer orders from a gRPC shop, which asks a TRIPS warehouse, a bank and a courier. */
async function trade() {
  const enter = (name, summary) =>
    platform.connect({ name, description: { summary }, onError: quiet });
  const shop = await enter('shop', 'Takes orders for bolts');
  const bank = await enter('bank', 'Charges cards');
  const courier = await enter('courier', 'Never answers');
  await bank.advertise('(request :content (charge . ?terms))', async () => {
    await sleep(120);
    return kqml`(paid :receipt 7741)`;
  });
  await courier.on('ask-one', () => NO_REPLY).start();
  await bank.start();
  await shop.advertise('(request :act enquire)');
  shop.on('request', async ({ text: item, conversationId }) => {
    const ask = (draft) => shop.ask({ conversationId, ...draft }, { timeoutMs: 600 });
    await ask({ content: kqml`(stock :item ${item})` });
    await ask({ receiver: 'bank', content: kqml`(charge :card 4402 :euros 18.50)` });
    const collect = kqml`(next-van :depot north)`;
    await ask({ performative: 'ask-one', receiver: 'courier', content: collect }).catch(quiet);
    return 'Paid. We will tell you when it ships.';
  });
  await shop.start();
  await askShop(platform.casaPort, 'bolt', quiet);
  await shop.send({ receiver: 'warehouse', content: kqml`(reserve :item "bolt" :count 40)` });
}

async function misbehave() {
  const entente = (...args) =>
    execFileSync(process.execPath, ['dist/entente.js', ...args, '--server', platform.server]);
  entente('proxy', 'protect', 'bank');
  entente('agents', 'suspend', 'courier');
  entente('send', '(request :receiver bank :act exit)');
  entente('send', '(tell :receiver courier :content "are you there?")');
  const ada = await platform.connect({ name: 'ada', onError: quiet });
  const clerk = await platform.connect({ name: 'clerk', onError: quiet });
  await clerk.on('ask-one', () => sleep(100, 'forty')).start();
  for (let n = 1; n <= 10; n++) {
    const depot = await platform.connect({ name: `depot-north-east-${n}`, onError: quiet });
    await depot.send({ receiver: 'courier', content: kqml`(parcels :count ${n})` });
  }
  await ada.send({ receiver: 'courier', content: 'fresh milk' }, { ttlMs: 1 });
  await ada.send(`(ask-one :receiver clerk :reply-with q :reply-by ${Date.now() + 50})`);
  await ada.ask('(achieve :receiver shop :content (close))').catch(quiet);
  await ada.ask('(request :receiver bank :act exit)').catch(quiet);
  await sleep(1500);
  entente('dead-letters', 'replay', '--all', '--agent', 'courier');
}

async function open(look, view) {
  const page = await browser.newPage(look);
  await page.goto(`http://127.0.0.1:${platform.httpPort}/#/${view}`);
  await page.getByText('Live', { exact: true }).waitFor();
  return page;
}

/** @param acts By the names of views: what to do there first. */
async function shootAll(stage, views, acts = {}) {
  for (const [lookName, look] of Object.entries(LOOKS)) {
    const page = await open(look, '');
    for (const [name, view] of Object.entries(views)) {
      await page.goto(page.url().replace(/#.*/, `#/${view}`));
      await acts[name]?.(page);
      await sleep(500);
      await page.screenshot({ path: join(folder, `${stage}-${name}-${lookName}.png`) });
      if (name !== 'undelivered') continue;
      await page.getByRole('button', { name: 'Replay', exact: true }).first().click();
      await page.locator('.notice').waitFor();
      await page.getByRole('rowheader').first().click();
      await sleep(600);
      await page.screenshot({ path: join(folder, `${stage}-letter-${lookName}.png`) });
    }
    await page.close();
  }
}
