// Installs need git, and npm's cache or its registry.
import { cpSync, existsSync, mkdtempSync, readFileSync } from 'node:fs';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../support/programs.js';
import { fetchText } from './support/fetch-text.mjs';
import { run, start } from './support/run.mjs';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const folder = mkdtempSync(join(tmpdir(), 'entente-installed-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** As in a user's shell: without the checkout's tools, or what `npm test` has set for itself. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(ENTENTE_|npm_config_local_prefix)/.test(name),
    ),
  ),
  PATH: process.env.PATH.replace(/[^:]*node_modules\/\.bin:/g, ''),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};

const SOURCES = {
  // The other tests are running the build, so it must not be made again.
  'npm pack': async () => {
    await run(['npm', 'pack', '--ignore-scripts', `--pack-destination=${folder}`], { env });
    return join(folder, `entente-${manifest.version}.tgz`);
  },
  // Of the files as they are now, committed or not.
  'a git URL': async () => {
    const repository = join(folder, 'entente.git');
    const author = [
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.org',
      '-c',
      'commit.gpgsign=false',
    ];
    const git = ['git', `--git-dir=${repository}`, `--work-tree=${ROOT}`, ...author];
    await run(['git', 'init', '--bare', repository]);
    await run([...git, 'add', '--all']);
    await run([...git, 'commit', '--no-verify', '--message=All files']);
    return `git+${pathToFileURL(repository)}`;
  },
};

const projectOf = (source) => join(folder, source.replaceAll(' ', '-'));
const inProject = (source, ...command) => run(command, { cwd: projectOf(source), env });

beforeAll(async () => {
  const types = `@types/node@${manifest.devDependencies['@types/node']}`;
  for (const [source, make] of Object.entries(SOURCES)) {
    cpSync(join(ROOT, 'test/deploy/user'), projectOf(source), { recursive: true });
    writeFileSync(join(projectOf(source), 'package.json'), '{}');
    // npm 12 runs no dependency's install script. A git URL still needs the package's own build.
    const flags = source === 'npm pack' ? ['--ignore-scripts'] : ['--allow-git=all'];
    await inProject(source, 'npm', 'install', ...flags, await make(), types);
  }
}, 900_000);

describe.each(Object.keys(SOURCES))('installed from %s', (source) => {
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
  const cwd = projectOf('npm pack');
  const asUser = (...command) => inProject('npm pack', ...command);

  it('have the same libraries and types, so that what follows holds for both', () => {
    const [packed, cloned] = Object.keys(SOURCES).map((source) => {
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
    const options = ['--strict', '--module', 'nodenext', '--types', 'node', '--lib', 'es2022'];
    await asUser('node', join(ROOT, 'node_modules/typescript/bin/tsc'), ...options, 'typed.mts');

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

  it('have no sources, tests or build tools', () => {
    const unwanted = ['entente/libs', 'entente/test', 'nx', 'typescript', 'esbuild'];

    expect(unwanted.filter((path) => existsSync(join(cwd, 'node_modules', path)))).toEqual([]);
  });
});
