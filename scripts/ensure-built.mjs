// Installs what is missing and builds what is stale, so that any npm script can be the first one run
// on a fresh clone. With --with-tools it also installs the packages in tools/package.json.
// It must run with no package installed, and everything it prints goes to standard error.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';

const SOURCE_FOLDERS = ['libs', 'services', 'proto', 'scripts'];
const SOURCE_FILES = ['package.json', 'package-lock.json', 'tsconfig.base.json', 'buf.yaml'];
const IS_TEST = /\.spec\.ts$|[/\\]test[/\\]/;
/** Holds the hash of the sources of a whole build. Any other way of bundling removes it. */
const STAMP = 'dist/.built';
/** npm hands its own flags down to `prepare`, such as those of a global install from git. */
const HERE_AND_REALLY = {
  npm_config_global: 'false',
  npm_config_location: 'project',
  npm_config_dry_run: 'false',
};

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

async function run(program, args, options) {
  const [status] = await once(
    spawn(program, args, { stdio: ['ignore', 2, 2], ...options }),
    'exit',
  );
  if (status !== 0) process.exit(status ?? 1);
}

/** Whether all that these workspaces name is there, and nothing differs from the lock file. */
function isInstalled(workspaces) {
  const { packages } = readJson('package-lock.json');
  const named = workspaces.flatMap((workspace) => {
    const { dependencies, devDependencies } = packages[workspace];
    return Object.keys({ ...dependencies, ...devDependencies });
  });
  return Object.entries(packages).every(([path, { version }]) => {
    if (!path.startsWith('node_modules/')) return true;
    const manifest = `${path}/package.json`;
    if (existsSync(manifest)) return readJson(manifest).version === version;
    return !named.includes(path.slice('node_modules/'.length));
  });
}

async function install(withTools) {
  const workspaces = withTools ? ' --workspaces --include-workspace-root' : '';
  // Nothing needs an install script but the Kerberos module, whose script may run a compiler.
  const command = `npm ci --include=dev --ignore-scripts${workspaces}`;
  console.error(`> ${command}`);
  await run(command, [], { shell: true, env: { ...process.env, ...HERE_AND_REALLY } });
}

/** The compiled form of the command is for one version of Node, so that counts too. */
function hashOfSources() {
  const paths = SOURCE_FOLDERS.flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((path) => `${folder}/${path}`),
  );
  const files = paths.filter((path) => !IS_TEST.test(path) && statSync(path).isFile()).sort();
  const hash = createHash('sha256').update(process.version);
  for (const file of [...SOURCE_FILES, ...files]) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

async function build() {
  const script = (name) => run(process.execPath, [`scripts/${name}.mjs`]);
  console.error('> building');
  rmSync(STAMP, { force: true });
  await script('generate-contracts');
  // Taken first, so that a file that is saved during the build makes it stale.
  const hash = hashOfSources();
  await Promise.all([script('bundle'), script('declare-types')]);
  writeFileSync(STAMP, hash);
}

const withTools = process.argv.includes('--with-tools');
if (!isInstalled(withTools ? ['', 'tools'] : [''])) await install(withTools);
if (!existsSync(STAMP) || readFileSync(STAMP, 'utf8') !== hashOfSources()) await build();
