import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { generateKey, toJwks } from '@entente/identity';
import { scratchFolder } from '@entente/store/testing';
import { SignJWT } from 'jose';
import { afterAll, expect, it } from 'vitest';
import { click, editorOf, goTo, sharedBrowser, sharedConsole, textOf } from './support.js';

const key = generateKey();
const issuer = createServer((_, response) => response.end(toJwks([key.publicKey])));
let issuerUrl, scratch;
afterAll(() => (issuer.close().closeAllConnections(), scratch.remove()));

const open = sharedBrowser();
const platform = sharedConsole(async () => {
  await once(issuer.listen(0, '127.0.0.1'), 'listening');
  issuerUrl = `http://127.0.0.1:${issuer.address().port}`;
  scratch = await scratchFolder();
  const principals = join(scratch.location.folder, 'principals.json');
  const policy = {
    issuers: [{ name: 'staff', issuer: issuerUrl, audience: 'entente', jwks: issuerUrl }],
    principals: [
      { match: 'staff:sam', space: 'lab', admin: true },
      { match: 'staff:olga', admin: true },
      { match: 'staff:*', names: ['desk'] },
    ],
  };
  await writeFile(principals, JSON.stringify(policy));
  return { secure: true, settings: { principals } };
});

const linkFor = async (...args) =>
  (await platform.run('console', '--url', platform.url, ...args)).url;

const oidcToken = (sub) =>
  new SignJWT({ iss: issuerUrl, aud: 'entente', sub })
    .setExpirationTime('5m')
    .setProtectedHeader({ alg: 'EdDSA', kid: key.id })
    .sign(key.privateKey);

async function logIn(page, token, name = '') {
  await page.getByLabel('Join token').fill(token);
  await page.getByLabel('The agent to act as').fill(name);
  await click(page, 'Log in');
}

it('lists no login as an agent, and says so when logging out fails', async () => {
  const page = await open(await linkFor());
  await page.getByText('It will show here as soon as it connects.').waitFor();
  await goTo(page, 'Agents');
  await page.getByText('0 agents').waitFor();

  await page.route('**/api/logOut', (route) => route.abort(), { times: 1 });
  await click(page, 'Log out');
  await textOf(page.locator('header .notice')).toMatch(/^Could not log out/);
  await click(page, 'Log out');
  await page.getByRole('heading', { name: 'Log in to Entente' }).waitFor();
});

it("shows an administrator only a name's own with --as, and passes no draft on", async () => {
  const other = await platform.agent('other');
  await other.send({ receiver: 'other' });
  const page = await open(await linkFor());
  await goTo(page, 'Compose');
  await editorOf(page).fill('(tell :content "private")');

  // As from another tab, which changes the cookie under this one.
  const ticket = (await linkFor('--as', 'till')).split('#login=')[1];
  await page.request.post(`${platform.url}/api/logIn`, { data: { ticket } });
  await textOf(page.locator('.session bdi')).toBe('till');
  expect(await editorOf(page).inputValue()).not.toContain('private');
  await goTo(page, 'Conversations');
  await page.getByText('Only administrators may see traffic').waitFor();
  await goTo(page, 'Agents');
  await textOf(page.getByRole('row', { name: 'other' })).toContain('hidden');
});

it('spends no join token on a login that lacks a name it may take', async () => {
  const { token } = await platform.run('names', 'token', 'shop', '--names', 'scale');
  const page = await open(platform.url);
  await logIn(page, token);
  await textOf(page.getByRole('alert')).toMatch(/give the name of an agent .* allows scale/);
  await logIn(page, token, 'bank');
  await textOf(page.getByRole('alert')).toMatch(/may not take the name bank/);
  await logIn(page, token, 'scale');
  await textOf(page.getByRole('region', { name: 'Your backlog' })).toMatch(/0 waiting in inboxes/);
});

it('logs in by OIDC, as an administrator or as someone with no agent yet', async () => {
  const page = await open(platform.url);
  await logIn(page, await oidcToken('olga'));
  await textOf(page.locator('.session bdi')).toBe('staff:olga');
  await page.getByRole('region', { name: 'Rate' }).waitFor();
  await click(page, 'Log out');

  await logIn(page, await oidcToken('piet'));
  await textOf(page.getByRole('region', { name: 'Your backlog' })).toMatch(/– this login has no/);
});

it('lets a login with no name try a skill and answer it, and says why it lists no tasks', async () => {
  const oracle = await platform.agent('oracle');
  oracle.job({ name: 'ask', description: 'Asks back' }, async (_, job) => {
    return `because ${(await job.askBack('why', 'Why?')).text}`;
  });
  await oracle.start();
  const page = await open(`${platform.url}/#/skill?agent=oracle&name=ask`);
  await logIn(page, await oidcToken('nils'));
  await click(page, 'Try it');
  await page.getByLabel('Your answer').fill('so');
  await click(page, 'Answer');
  await page.getByText('because so').waitFor();
  await goTo(page, 'Tasks');
  await textOf(page.locator('main .notice, .empty')).toMatch(/log in with its name.$/);
});

it('shows an administrator of one space its use, and no other space', async () => {
  await platform.run('spaces', 'create', 'lab', '--agents', '7');
  const page = await open(platform.url);
  await logIn(page, await oidcToken('sam'));
  await click(page, 'Space: lab');
  await textOf(page.getByRole('dialog').getByRole('listitem')).toMatch(
    /^lab shown [^|]* Agents 0 of 7 [^|]*$/,
  );
});
