// What `nx affected` would run, from the same graph and rules as the command.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

async function affectedBy(file) {
  const query = [
    'show',
    'projects',
    '--affected',
    `--files=${file}`,
    '--with-target=test',
    '--json',
  ];
  const { stdout } = await promisify(execFile)('node_modules/.bin/nx', query);
  return JSON.parse(stdout).sort();
}

it('runs the tests of a changed service, of the command and from end to end', async () => {
  expect(await affectedBy('services/naming/src/index.ts')).toEqual(['cli', 'naming', 'test']);
});

it('runs the tests of all that uses the contracts when a proto changes', async () => {
  const affected = await affectedBy('proto/entente/directory/v1/state.proto');

  expect(affected).toEqual(expect.arrayContaining(['contracts', 'agent', 'directory', 'test']));
  expect(affected).not.toContain('kqml');
});

it('runs only the end-to-end tests when the docs change, since those read them', async () => {
  expect(await affectedBy('docs/reference/settings.md')).toEqual(['test']);
});
