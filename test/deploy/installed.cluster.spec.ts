// Installs need git, and npm's cache or its registry.
import { cpSync, existsSync, mkdtempSync, readFileSync } from 'node:fs';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPlatform } from '@entente/agent/testing';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { makeRepository, packEntente, packSdk, userVariables } from '../support/installing.js';
import { ROOT } from '../support/programs.js';
import { fetchText } from './support/fetch-text.mjs';
import { run, start } from './support/run.mjs';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const folder = mkdtempSync(join(tmpdir(), 'entente-installed-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

const env = { ...userVariables(), npm_config_prefer_offline: 'true' };
const SOURCES = ['npm pack', 'a git URL'];
const SDK = 'the SDK';
const TSC = [
  ...['node', join(ROOT, 'node_modules/typescript/bin/tsc'), '--strict'],
  ...['--module', 'nodenext', '--types', 'node', '--lib', 'es2022'],
];

const projectOf = (source) => join(folder, source.replaceAll(' ', '-'));
const inProject = (source, ...command) => run(command, { cwd: projectOf(source), env });
const hasInstalled = (source, path) => existsSync(join(projectOf(source), 'node_modules', path));

async function install(source, ...args) {
  cpSync(join(ROOT, 'test/deploy/user'), projectOf(source), { recursive: true });
  writeFileSync(join(projectOf(source), 'package.json'), '{}');
  await inProject(source, 'npm', 'install', ...args);
}

beforeAll(async () => {
  const types = `@types/node@${manifest.devDependencies['@types/node']}`;
  async function fromTarballs() {
    const [entente, sdk] = await Promise.all([packEntente(folder), packSdk(folder)]);
    await install('npm pack', '--ignore-scripts', entente, sdk, types);
    await install(SDK, '--ignore-scripts', sdk, types);
  }
  // A git URL needs the package's own build, which is a script.
  const fromGit = async () =>
    install('a git URL', '--allow-git=all', `git+${await makeRepository(folder)}`);
  await Promise.all([fromTarballs(), fromGit()]);
}, 900_000);

describe.each(SOURCES)('installed from %s', (source) => {
  const cwd = projectOf(source);

  it('runs "entente up", whose console loads', async () => {
    const ports = ['grpc', 'http', 'kqml', 'casa'].flatMap((name) => [`--${name}-port`, '0']);
    const up = start([join(cwd, 'node_modules/.bin/entente'), 'up', '--json', ...ports], {
      cwd,
      env,
    });
    onTestFinished(() => up.child.kill('SIGKILL') && up.ended);
    await expect.poll(() => (up.isRunning ? up.stdout : up.stderr)).toContain('httpPort');
    const home = `http://127.0.0.1:${JSON.parse(up.stdout).httpPort}/`;

    const page = await fetchText(home);
    const links = page.match(/(?<=(?:src|href)=")[^"]+\.(?:js|css)(?=")/g);
    const files = await Promise.all(links.map((link) => fetchText(new URL(link, home).href)));

    expect(page).toMatch(/<title>.*Entente/);
    expect(links.map((link) => link.split('.').at(-1))).toEqual(
      expect.arrayContaining(['js', 'css']),
    );
    for (const file of files) expect(file.length).toBeGreaterThan(100);
  });

  it('gives a JavaScript program every entry, and the protos', async () => {
    expect(await inProject(source, 'node', 'plain.mjs')).toBe(
      'verified true 9000 TransportService\n',
    );
  });
});

describe('the two installs', () => {
  const asUser = (...command) => inProject('npm pack', ...command);

  it('have the same libraries and types, so that what follows holds for both', () => {
    const [packed, cloned] = SOURCES.map((source) => {
      const dist = join(projectOf(source), 'node_modules/entente/dist');
      const files = readdirSync(dist, { recursive: true }).filter(
        (path) => /^(\w+\.js|.*\.d\.ts)$/.test(path) && path !== 'command.js',
      );
      return Object.fromEntries(
        files.map((path) => [path, readFileSync(join(dist, path), 'utf8')]),
      );
    });

    expect(Object.keys(packed)).toContain('agent.js');
    expect(cloned).toEqual(packed);
  });

  it('give a TypeScript program every entry, with types', async () => {
    await asUser(...TSC, 'typed.mts');

    expect(await asUser('node', 'typed.mjs')).toBe('(sum 42) true 9000\n');
  });

  it.each([
    ['entente', ['@grpc/grpc-js']],
    ['entente/kqml', []],
  ])('load no server code and no native module for %s', async (entry, needed) => {
    const { scripts, native } = JSON.parse(await asUser('node', 'loaded.mjs', entry));
    const packageOf = (url) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url)[1];
    const own = scripts.filter((url) => packageOf(url) === 'entente');
    const sources = own.flatMap(
      (url) => JSON.parse(readFileSync(new URL(`${url}.map`), 'utf8')).sources,
    );
    const packages = [...new Set(scripts.map(packageOf))];

    expect(native).toEqual([]);
    expect(sources.filter((path) => path.includes('libs/kqml/'))).not.toEqual([]);
    expect(sources.filter((path) => /services\/|libs\/(store|runtime)\//.test(path))).toEqual([]);
    expect(packages).toEqual(expect.arrayContaining(needed));
    expect(
      packages.filter((name) => /sqlite|^pg|pino|prom-client|kerberos|commander/.test(name)),
    ).toEqual([]);
  });

  it.each(SOURCES)('have no sources, tests, build tools or Kerberos module from %s', (source) => {
    const unwanted = ['entente/libs', 'entente/test', 'nx', 'typescript', 'esbuild', 'kerberos'];

    expect(unwanted.filter((path) => hasInstalled(source, path))).toEqual([]);
  });
});

describe('@entente/sdk', () => {
  it('runs an agent by itself, and says that a test platform needs the other package', async () => {
    const platform = await startPlatform({ secure: true });
    onTestFinished(() => platform.stop());
    const access = { ENTENTE_SERVER: platform.server, ENTENTE_CREDENTIALS: platform.credentials };

    const options = { cwd: projectOf(SDK), env: { ...env, ...access } };
    expect(await run(['node', 'alone.mjs'], options)).toMatch(
      /^Hello, Ada! verified true\na test platform needs the "entente" package/,
    );
  });

  it('has types', async () => {
    expect(await inProject(SDK, ...TSC, '--noEmit', 'alone.mts')).toBe('');
  });

  it('brings nothing of the server', () => {
    const server = ['entente', '@photostructure', 'koffi', 'express', 'zod', 'pg', 'pino'];

    expect(hasInstalled(SDK, '@grpc/grpc-js')).toBe(true);
    expect(server.filter((name) => hasInstalled(SDK, name))).toEqual([]);
    expect(hasInstalled(SDK, '@entente/sdk/dist/command.js')).toBe(false);
  });

  it('works in one program with entente', async () => {
    expect(JSON.parse(await inProject('npm pack', 'node', 'both.mjs'))).toEqual({
      reply: 'tell (sum 42)',
      message: '(achieve :content x)',
      parts: 2,
      retry: 'again',
      refusal: true,
      silence: true,
    });
  });
});

it.each(['entente', '@entente/sdk'])('has %s depend on just what it imports', (name) => {
  const home = join(projectOf('npm pack'), 'node_modules', name);
  const read = (path) => readFileSync(join(home, path), 'utf8');
  const { dependencies, optionalDependencies } = JSON.parse(read('package.json'));
  const code = readdirSync(join(home, 'dist'), { recursive: true })
    .filter((path) => /\.(c?js|d\.ts)$/.test(path) && !path.startsWith('console'))
    .map((path) => read(`dist/${path}`).replace(/^\s*(\/\/|\/?\*).*/gm, ''));
  // `load` and `importMeta.url)` come before what the command loads by `createRequire`.
  const specifier =
    /(?<=(?:^(?:import|export|\}).* from |(?<![.\w])(?:import|require|load\d*|importMeta\.url\))\()["'])(@[\w-]+\/)?\w[\w.:-]*(?=["'/])/gm;
  const imported = code.flatMap((text) => text.match(specifier) ?? []);
  // pg loads its native form only if it is asked to.
  const packages = new Set(imported.filter((one) => !isBuiltin(one) && one !== 'pg-native'));

  expect(packages).toEqual(new Set(Object.keys({ ...dependencies, ...optionalDependencies })));
});
