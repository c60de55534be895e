// Follows "Add a service" in docs/developing.md, in a copy of the source.
import { execFile } from 'node:child_process';
import { cp, readFile, symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { scratchDatabase, scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { freePort } from '../support/free-port.js';
import { Replica } from '../support/replica.js';

const FOLDERS = ['deploy', 'docs', 'libs', 'proto', 'scripts', 'services'];
const FILES = [
  '.prettierrc.json',
  'buf.yaml',
  'package.json',
  'tsconfig.base.json',
  'tsconfig.json',
];

/** It is given only the transport's address, so it must discover the toy's. */
const CALLER = `
  import { openConnection } from '@entente/client';
  const { toy, close } = openConnection(process.argv[2]);
  console.log(JSON.stringify(await toy.greet({ name: 'Ada' })));
  close();`;

async function sourceWithToy() {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const at = (path) => join(location.folder, path);
  const run = async (program, ...args) =>
    (await promisify(execFile)(program, args, { cwd: at('') })).stdout;
  for (const path of [...FOLDERS, ...FILES]) await cp(path, at(path), { recursive: true });
  await symlink(resolve('node_modules'), at('node_modules'));

  await cp('fixtures/toy-service', at(''), { recursive: true });
  const list = await readFile(at('services/cli/src/index.ts'), 'utf8');
  const listed = `import toy from '@entente/services/toy';\n${list.replace('\n];', '\n  toy,$&')}`;
  await writeFile(at('services/cli/src/index.ts'), listed);
  for (const script of ['generate-contracts', 'bundle', 'generate-docs'])
    await run(process.execPath, `scripts/${script}.mjs`);

  await writeFile(at('caller.js'), CALLER);
  const options = ['--bundle', '--format=esm', '--platform=node', '--splitting', '--outdir=built'];
  await run(
    'node_modules/.bin/esbuild',
    'caller.js',
    ...options,
    '--external:@grpc/*',
    '--external:protobufjs',
  );
  return { at, node: (...args) => run(process.execPath, ...args) };
}

it('finds a new service in up, backup, serve, discovery, the reference and the chart', async () => {
  const { at, node } = await sourceWithToy();
  const greetAt = async (port) => JSON.parse(await node('built/caller.js', `127.0.0.1:${port}`));
  const start = async (command, settings) => {
    const all = { host: '127.0.0.1', httpPort: 0, ...settings };
    const replica = new Replica([process.execPath, at('dist/entente.js'), ...command], all);
    onTestFinished(() => replica.end('SIGKILL'));
    await replica.start();
  };
  const [upPort, toyPort, transportPort, unusedPort] = await Promise.all(
    [0, 1, 2, 3].map(freePort),
  );

  await start(['up'], { data: at('data'), grpcPort: upPort, kqmlPort: 0, casaPort: 0 });
  expect(await greetAt(upPort)).toEqual({ greeting: 'Hello, Ada', count: 1 });

  const { location, remove } = await scratchDatabase();
  onTestFinished(remove);
  await node('dist/entente.js', 'backup', at('backup'), '--data', at('data'));
  await node('dist/entente.js', 'restore', at('backup'), '--database-url', location.url);
  const shared = {
    databaseUrl: location.url,
    transport: `127.0.0.1:${transportPort}`,
    naming: `127.0.0.1:${unusedPort}`,
    toy: `127.0.0.1:${toyPort}`,
  };
  await start(['serve', 'toy'], { ...shared, grpcPort: toyPort, toyGreeting: 'Hi' });
  await start(['serve', 'transport'], { ...shared, grpcPort: transportPort });
  expect(await greetAt(transportPort)).toEqual({ greeting: 'Hi, Ada', count: 2 });

  for (const [path, text] of [
    ['docs/reference/settings.md', '--toy-greeting'],
    ['docs/reference/rpcs.md', 'ToyService'],
    ['deploy/helm/values.yaml', '\n  toy: {}\n'],
    ['deploy/helm/values.schema.json', '"toy": {'],
    ['deploy/helm/files/services.json', 'entente.toy.v1.ToyService'],
    ['deploy/compose.yaml', 'ENTENTE_TOY: toy:50051\n'],
    ['deploy/compose.yaml', "[serve, toy]\n    ports: ['127.0.0.1:500"],
  ])
    expect(await readFile(at(path), 'utf8'), path).toContain(text);
}, 180_000);
