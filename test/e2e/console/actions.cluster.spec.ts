import { RejectMessage } from '@entente/agent';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { gate, numbers } from '../sdk/support.js';
import { buttonOf, click, editorOf, goTo, panelOf } from './support.js';
import { sharedBrowser, sharedConsole, textOf } from './support.js';

const open = sharedBrowser();
const platform = sharedConsole();
const { agent } = platform;

let connection;
beforeAll(async () => void (connection = await platform.deployment.connect()));
afterAll(() => connection.close());

const noticesOf = (within) => textOf(within.locator('.notice'));
const lettersOf = async (name) =>
  (await connection.transport.listDeadLetters({ agent: name, pageSize: 1000 })).deadLetters;
const mailOf = async (name) =>
  (await connection.transport.peekInbox({ agent: name, pageSize: 1000 })).deliveries.map(
    ({ message }) => message.envelope.content.text,
  );

async function expire(name, count) {
  const sender = await agent(name);
  const sends = numbers(count).map((n) =>
    sender.send({ receiver: name, content: `n${n}` }, { ttlMs: 1 }),
  );
  await Promise.all(sends);
  await expect.poll(async () => (await lettersOf(name)).length).toBe(count);
  return lettersOf(name);
}

describe('dead letters', () => {
  it('are replayed once by a double click, and all in order from every page', async () => {
    const [oldest] = await expire('crowd', 62);
    const page = await open(`${platform.url}/#/undelivered?agent=crowd&id=${oldest.id}`);
    await textOf(panelOf(page)).toMatch(/Reason expired .*"n0"/);
    await page.keyboard.press('Escape');

    await buttonOf(page, 'Replay').first().dblclick({ delay: 60 });
    await noticesOf(page).toMatch(/^Replayed 1 letter\. It is in the inbox of crowd/);
    await click(page, 'Replay all');
    await noticesOf(page).toBe('Replayed 61 letters, not all read yet.');
    expect(await mailOf('crowd')).toEqual([61, ...numbers(61)].map((n) => `n${n}`));
  });

  it('are not said to be dropped when someone else was quicker, nor in the next panel', async () => {
    const [first, second] = await expire('raced', 2);
    const page = await open(`${platform.url}/#/undelivered?agent=raced&id=${first.id}`);
    await page.route('**/api/dropDeadLetters', async (route) => {
      await connection.transport.replayDeadLetters({ ids: [first.id] });
      await route.continue();
    });
    await click(panelOf(page), 'Drop…');
    await click(page.getByRole('dialog'), 'Drop');
    await noticesOf(panelOf(page)).toMatch(/^The letter for raced was gone already/);

    await page.getByRole('rowheader').first().click();
    await expect.poll(() => page.url()).toContain(`id=${second.id}`);
    await textOf(panelOf(page)).toContain('"n1"');
    await noticesOf(panelOf(page)).toBe('');
  });

  it('are not said to be replayed when they are denied or rejected again', async () => {
    const fussy = await agent('fussy');
    fussy.on('tell', () => {
      throw new RejectMessage('still no');
    });
    await fussy.start();
    await platform.run('proxy', 'protect', 'fussy');
    const sender = await agent('pest');
    await sender.send('(tell :receiver fussy)');
    await sender.send('(request :receiver fussy :act exit)');
    const page = await open(`${platform.url}/#/undelivered?agent=fussy`);

    await click(page.getByRole('row', { name: 'denied' }), 'Replay');
    await noticesOf(page).toMatch(/^The letter for fussy is a dead letter again: denied, /);
    await click(page.getByRole('row', { name: 'rejected' }), 'Replay');
    await noticesOf(page).toBe('The letter for fussy is a dead letter again: rejected, still no.');
  });
});

describe('an agent', () => {
  it('opens by its address from any page, and is suspended by a double click', async () => {
    const names = [...numbers(60).map((n) => `a${n}`), 'zebra'];
    await Promise.all(names.map((name) => connection.transport.registerAgent({ name })));
    const page = await open(`${platform.url}/#/agents?agent=zebra`);

    await buttonOf(panelOf(page), 'Suspend').dblclick({ delay: 100 });
    await noticesOf(panelOf(page)).toBe('Suspended zebra.');
    await textOf(panelOf(page)).toContain('Presence suspended');
    await page.getByRole('button', { name: 'a0', exact: true }).click();
    await textOf(panelOf(page)).toMatch(/^a0/);
    await noticesOf(panelOf(page)).toBe('');
  });

  it('is not said to be told to quit when it could not be', async () => {
    (await TripsClient.register(platform.deployment.kqmlPort(), 'parser')).close();
    const page = await open(`${platform.url}/#/agents?agent=parser`);
    await textOf(panelOf(page)).toContain('Presence offline');
    await click(panelOf(page), 'Quit…');
    await click(page.getByRole('dialog'), 'Quit');
    await noticesOf(panelOf(page)).toContain('its program was not told');
  });
});

describe('Compose', () => {
  it('sends once for a double click, and leaves no sender behind when it is refused', async () => {
    await agent('counter');
    const page = await open(`${platform.url}/#/compose`);
    await editorOf(page).fill('(tell :sender newcomer :receiver nobody)');
    await click(page, 'Send');
    await noticesOf(page).toBe('No agent or group is named "nobody".');
    expect((await connection.transport.listAgents({ names: ['newcomer'] })).agents).toEqual([]);

    await editorOf(page).fill('(tell :receiver counter :content "one")');
    await buttonOf(page, 'Send').dblclick({ delay: 60 });
    await editorOf(page).fill('(tell :receiver counter :content "two")');
    await click(page, 'Send');
    await expect.poll(() => mailOf('counter')).toEqual(['one', 'two']);
  });

  it('keeps its wait and its draft while another view is open, and loses no reply to a reload', async () => {
    const gates = [gate(), gate()];
    const slow = await agent('slow');
    await slow.on('request', ({ text }) => gates[text].opened).start();
    const page = await open(`${platform.url}/#/compose?to=slow`);
    await editorOf(page).fill('(request :receiver slow :content 0)');
    await click(page, 'Send');
    await goTo(page, 'Show in the diagram');
    gates[0].open('first');
    await page.getByRole('option', { name: /first/ }).waitFor();
    await page.goBack();
    await textOf(page.locator('.card')).toContain(':content "first"');

    await editorOf(page).fill('(request :receiver slow :content 1)');
    await click(page, 'Send');
    await page.getByText('Waiting for a reply…').waitFor();
    const sender = await page.locator('.notice bdi').innerText();
    await page.reload();
    expect(await editorOf(page).inputValue()).toBe('(request :receiver slow :content 1)');
    gates[1].open('second');
    const left = async () => (await connection.transport.listAgents({ names: [sender] })).agents;
    await expect.poll(left).toEqual([]);
    await goTo(page, 'Conversations');
    await page.getByRole('option', { name: /second/ }).waitFor();
    expect(await lettersOf(sender)).toEqual([]);
  });

  it('lets a later message take a label that an earlier one is waiting on', async () => {
    await agent('mute');
    await (await agent('broken')).on('request', () => Promise.reject(new Error('oops'))).start();
    const page = await open(`${platform.url}/#/compose`);
    await editorOf(page).fill('(request :sender twice :receiver mute :reply-with q)');
    await click(page, 'Send');
    await editorOf(page).fill('(request :sender twice :receiver broken :reply-with q)');
    await click(page, 'Send');
    await page.getByText('its replies go elsewhere now').waitFor();
    await page.locator('.card h2 .badge.bad').waitFor();
    await textOf(page.locator('.card')).toContain('(error');
  });
});
