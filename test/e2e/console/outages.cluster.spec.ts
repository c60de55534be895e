import { connect } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import { startPlatform } from '../../support/platform.js';
import { click, goTo, panelOf, sharedBrowser, textOf } from './support.js';

const open = sharedBrowser();

it('says that the door is down, and that the tasks service hangs and then has gone', async () => {
  const options = { secure: false, console: true, door: true, replicas: 1 };
  const platform = await startPlatform({}, 'cluster', options);
  const idler = await connect({ server: platform.server, name: 'idler', onError() {} });
  onTestFinished(() => idler.close({ graceMs: 100 }));
  await idler.tasks.start({ receiver: 'idler' });
  const page = await open(`${new ConsoleClient(platform).url}/#/agents?agent=idler`);
  await textOf(panelOf(page)).toContain('Outsiders cannot reach it');
  await platform.doors[0].end('SIGKILL');
  await page.reload();
  await textOf(panelOf(page)).toMatch(/Backlog 1 message .*A2A The door is not answering/);
  await goTo(page, 'Its tasks');
  await click(page, '#1');
  await textOf(panelOf(page)).toContain('a word from idler');

  platform.tasks[0].signal('SIGSTOP');
  await textOf(page.getByRole('alert')).toMatch(/^Not answering: .*tasks/);
  await goTo(page, 'Schedules');
  await page.getByRole('heading', { name: 'No schedules' }).waitFor();
  await page.goBack();
  expect(await page.locator('.empty').count()).toBe(0);
  platform.tasks[0].signal('SIGCONT');
  await textOf(panelOf(page)).toContain('a word from idler');

  await platform.tasks[0].end('SIGKILL');
  await textOf(panelOf(page)).toContain('is not answering, so this may be out of date');
  await click(page, 'Cancel task…');
  await click(page.getByRole('dialog'), 'Cancel task');
  await textOf(panelOf(page)).toContain('so it is not known whether that was done');
  await goTo(page, 'Questions');
  await textOf(page.locator('.page .notice').first()).toMatch(
    /^The tasks service is not answering/,
  );
  expect(await page.locator('.empty').count()).toBe(0);
}, 60_000);
