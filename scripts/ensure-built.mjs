// Installs what is missing and has Nx build what is stale, so that any npm script can be the first
// one run on a fresh clone. Everything it prints goes to standard error.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';

const INSTALL_STAMP = 'node_modules/.package-lock.json';
/** Marks an install that is good only for building. `npm ci` removes it with the rest. */
const WITHOUT_SCRIPTS = 'node_modules/.without-scripts';
/** npm hands its own flags down to `prepare`, such as those of a global install from git. */
const HERE_AND_REALLY = {
  npm_config_global: 'false',
  npm_config_location: 'project',
  npm_config_dry_run: 'false',
};

/** @param output 2 shows what it prints as it goes, and 'pipe' only if it fails. */
function npm(command, output) {
  console.error(`> npm ${command}`);
  const env = { ...process.env, ...HERE_AND_REALLY };
  const run = spawnSync(`npm ${command}`, { env, shell: true, stdio: ['ignore', output, output] });
  if (run.status === 0) return;
  console.error(run.output?.join('') ?? run.error.message);
  process.exit(run.status ?? 1);
}

function isInstalled() {
  if (!existsSync(INSTALL_STAMP)) return false;
  const have = JSON.parse(readFileSync(INSTALL_STAMP, 'utf8')).packages;
  const want = JSON.parse(readFileSync('package-lock.json', 'utf8')).packages;
  return Object.entries(want).every(
    ([path, { version, optional }]) => !path || optional || have[path]?.version === version,
  );
}

// Building needs no install script, and the optional Kerberos module's may run a compiler.
if (process.argv.includes('--only-to-pack')) {
  if (!isInstalled()) {
    npm('ci --include=dev --ignore-scripts', 2);
    writeFileSync(WITHOUT_SCRIPTS, '');
  }
} else if (!isInstalled() || existsSync(WITHOUT_SCRIPTS)) npm('ci --include=dev', 2);
npm('run build', 'pipe');
