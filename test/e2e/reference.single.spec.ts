import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLIENT_SERVICES } from '@entente/client';
import { serviceDefinition } from '@entente/contracts';
import { expect, it } from 'vitest';
import { startPlatform } from '../support/platform.js';
import { entente, node, ROOT } from '../support/programs.js';

const page = (name) => readFileSync(join(ROOT, 'docs/reference', name), 'utf8');

it('has reference pages that are as the code would generate them', async () => {
  const ended = await node(['scripts/generate-docs.mjs', '--check']).ended;

  expect(ended).toMatchObject({ stderr: '', status: 0 });
});

it('leaves no flag of "up" and no RPC out of them', async () => {
  const { stdout } = await entente(['up', '--help']).ended;
  const flags = stdout.match(/(?<=^ {2})--[a-z-]+/gm);
  const rpcs = Object.values(CLIENT_SERVICES).flatMap((one) => Object.keys(serviceDefinition(one)));
  const [settingsPage, rpcsPage] = [page('settings.md'), page('rpcs.md')];

  expect(
    flags.filter((flag) => !new RegExp(`^\\| \`${flag}[ \`]`, 'm').test(settingsPage)),
  ).toEqual([]);
  expect(rpcs.filter((rpc) => !rpcsPage.includes(`| [\`${rpc}\`]`))).toEqual([]);
});

it('describes every metric that the platform serves', async () => {
  const platform = await startPlatform();
  const { text } = await platform.get(platform.replicas[0], '/metrics');
  const metrics = text.match(/(?<=^# HELP entente_)\w+/gm);

  expect(metrics).toContain('messages_accepted_total');
  expect(metrics.filter((name) => !new RegExp(`\`${name}[\`{]`).test(page('metrics.md')))).toEqual(
    [],
  );
});
