import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { entente, node } from '../../support/programs.js';
import { freePort } from '../../support/free-port.js';
import { newPath } from '../secure/support.js';
import { heardBy, proxyPlatform } from './support.js';

const platform = proxyPlatform();
const proxy = (...args) => entente(['proxy', ...args], platform.deployment.env).ended;

async function file(name, content) {
  const path = await newPath(name);
  writeFileSync(path, content);
  return path;
}

it('protects a CASA agent in one command, warns of its port, and never shows its key', async () => {
  const key = await file('key.hex', '\uFEFF0102030405060708090A\r\n');

  const protecting = await proxy('protect', 'alice', '--casa-rules', '--casa-key-file', key);
  const [shown, listed] = [await proxy('show', 'alice'), await proxy('show', '--json')];

  expect(protecting).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('alice is protected: 3 rules'),
  });
  expect(protecting.stderr).toContain('firewall that port to the gateway');
  expect(shown.stdout).toMatch(/CASA key {2}set[^]*1 {2}include: casa/);
  expect(JSON.parse(listed.stdout)).toMatchObject([
    { name: 'alice', hasCasaKey: true, hasAgent: false },
  ]);
  expect(shown.stdout + listed.stdout + platform.deployment.stderr()).not.toMatch(
    /0102030405|AQIDBAUG/,
  );
});

it('explains a decision, lists denials and ends a protection', async () => {
  const rules = Buffer.from(
    '\uFEFFdeny:\r\n  - name: strangers\r\n    unless: { group: staff }\r\n',
    'utf16le',
  );
  await proxy('protect', 'vault', '--rules', await file('rules.yaml', rules));
  await platform.agent('vault');
  await (
    await platform.agent('eve')
  )
    .ask({ receiver: 'vault', parameters: { act: '\u001b[2J' } })
    .catch(() => {});

  expect(await proxy('check', 'vault', '(tell :sender eve)')).toMatchObject({
    status: 1,
    stdout: 'denied (-10): the rule "strangers" (line 2) always denies it\n',
  });
  expect(await proxy('check', 'vault', '(tell)', '--groups', 'staff')).toMatchObject({
    status: 0,
    stdout: 'forwarded (0): no rule denies it\n',
  });
  const { stdout } = await proxy('audit');
  expect(stdout).toMatch(/vault +eve +\d+ +request .* the rule "strangers"/);
  expect(stdout).not.toContain('\u001b');
  expect(await proxy('unprotect', 'vault')).toMatchObject({ status: 0 });
  expect(await proxy('show', 'vault')).toMatchObject({
    status: 1,
    stderr: 'entente: "vault" is not protected\n',
  });
});

it('names the line of a bad rule and quotes nothing of a bad key, and protects nothing', async () => {
  const rules = await file('rules.yaml', 'deny:\n  - acts: exit\n');

  const badRules = await proxy('protect', 'nobody', '--rules', rules);
  const badKey = await proxy(
    'protect',
    'nobody',
    '--casa-key-file',
    await file('key', 'c0ffee-secret'),
  );

  expect(badRules).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`${rules}, line 2, column 5: "acts"`),
  });
  expect(badKey).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('must hold the key in hex'),
  });
  expect((await proxy('protect', 'nobody', '--rules', await file('empty', '\n'))).stderr).toContain(
    'is empty',
  );
  expect(badKey.stderr).not.toContain('c0ffee');
  await expect(platform.proxy().getProtection({ name: 'nobody' })).rejects.toThrow('not protected');
});

it("runs the example's authoriser", async () => {
  const port = await freePort();
  const { output } = node(['examples/authoriser.mjs', String(port)]);
  await expect.poll(() => output.stdout).toContain('listening');
  await platform.protect('till', `authoriser: { address: "localhost:${port}", timeout: 30s }`);
  const heard = await heardBy(await platform.agent('till'));
  const sender = await platform.agent();

  for (const amount of [5000, 20]) await sender.send({ receiver: 'till', content: { amount } });

  await expect.poll(() => heard).toEqual(['{"amount":20}']);
});

it('has the SDK refuse unsigned mail if it is told to', async () => {
  const errors = [];
  const heard = await heardBy(
    await platform.agent('strict', {
      requireSignature: true,
      onError: (error) => errors.push(error.message),
    }),
  );
  const sender = await platform.agent();

  await expect(sender.ask({ receiver: 'strict', content: 'unsigned' })).rejects.toThrow(
    'signature',
  );
  await platform.protect('strict');
  await sender.ask({ receiver: 'strict', content: 'signed' });

  expect([heard, errors]).toEqual([['signed'], [expect.stringContaining('refused 1 ')]]);
});

it.each([
  ['proxy protect a-*'],
  ['proxy protect ann,bob'],
  ['proxy audit a-*'],
  ['dead-letters drop --all --agent a-*'],
  ['inboxes list a-?'],
  ['listen --as a-*'],
  ['agents search name=a-*'],
])('refuses the pattern in "%s"', async (line) => {
  expect(await entente(line.split(' '), platform.deployment.env).ended).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('not a pattern or a list'),
  });
});

it('protects an agent whose name only looks like a pattern', async () => {
  await platform.agent('*star*');

  expect((await proxy('protect', '*star*')).stdout).toContain('*star* is protected');
});
