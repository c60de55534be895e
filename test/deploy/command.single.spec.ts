// What the command counts on from V8 and the build. Without it all still works, but costs more.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { node, ROOT } from '../support/programs.js';
import { ENTENTE } from '../support/replica.js';
import { start } from './support/run.mjs';

/** Runs the command, and has it print the value of an expression as it exits. */
function reporting(expression, ...args) {
  const preload = `import { createRequire } from 'node:module';
    import { script } from ${JSON.stringify(pathToFileURL(ENTENTE))};
    const { cache } = createRequire(process.argv[1]);
    process.on('exit', () => console.log(JSON.stringify(${expression})));`;
  const url = `data:text/javascript,${encodeURIComponent(preload)}`;
  const running = node(['--import', url, ENTENTE, ...args]);
  const value = running.ended.then(({ stdout }) => JSON.parse(stdout.trim().split('\n').at(-1)));
  return { ...running, value };
}

it('runs the code that the build compiled', async () => {
  expect(await reporting('script.cachedDataRejected', '--version').value).toBe(false);
});

/** A preload that makes this Node pass for another. */
const asNode = (version) =>
  `--import=data:text/javascript,Object.defineProperty(process.versions, 'node', { value: '${version}' })`;

it('gives the compiled code to no other Node, which it could crash', async () => {
  const program = `const { script } = await import(${JSON.stringify(pathToFileURL(ENTENTE))});
    console.log('cache:', script.cachedDataRejected);`;
  const args = [asNode('20.12.0'), '--input-type=module', '-e', program, 'entente', '--version'];

  expect((await node(args).ended).stdout).toContain('cache: undefined');
});

it.each(['18.20.0', '20.9.0', '20.11.1'])('says that Node %s is too old', async (version) => {
  expect(await node([asNode(version), ENTENTE, '--version']).ended).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(`needs Node 20.12 or later, and .* is ${version}`),
  });
});

it("sets only flags that this Node's V8 has", async () => {
  const source = readFileSync(join(ROOT, 'services/cli/src/collector.ts'), 'utf8');
  const flags = source.match(/(?<=['`])--[^'`]+/g).map((flag) => flag.replace(/\$\{.*\}/, '30'));

  expect(await node([...flags, '--eval', '0']).ended).toMatchObject({ status: 0, stderr: '' });
});

it('starts a platform with no package from node_modules but the native SQLite', async () => {
  const scratch = await scratchFolder();
  onTestFinished(scratch.remove);
  const ports = ['grpc', 'http', 'kqml', 'casa'].map((name) => `--${name}-port=0`);
  const flags = [`--data=${scratch.location.folder}`, '--host=127.0.0.1', ...ports];
  const { child, output, value } = reporting('Object.keys(cache)', 'up', ...flags);
  await expect.poll(() => output.stdout).toContain('Entente is ready');
  child.kill('SIGTERM');

  const packages = (await value).map(
    (path) => /.*node_modules.((@.+?[/\\])?[^/\\]+)/.exec(path)[1],
  );

  expect(new Set(packages)).toEqual(new Set(['@photostructure/sqlite', 'node-gyp-build']));
});

it('stops when the npm that runs it is killed', async () => {
  const scratch = await scratchFolder();
  onTestFinished(scratch.remove);
  const ports = ['grpc', 'http', 'kqml', 'casa'].map((name) => `--${name}-port=0`);
  const flags = [`--data=${scratch.location.folder}`, '--host=127.0.0.1', ...ports];
  const npx = start(['npm', 'exec', '--call', `node '${ENTENTE}' up ${flags.join(' ')}`]);
  await expect.poll(() => npx.stdout).toContain('Entente is ready');

  npx.child.kill('SIGTERM');

  // Once the platform has closed its output too.
  await npx.ended;
  expect(npx.stderr).toContain('stopping');
});
