// Installs and builds whatever is missing or stale, so that any npm script can be the first one
// run on a fresh clone. Everything it prints goes to standard error.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';

const INSTALL_STAMP = 'node_modules/.package-lock.json';
const BUILD_STAMP = 'dist/.sources';
/** npm hands its own flags down to `prepare`, such as those of a global install from git. */
const HERE_AND_REALLY = {
  npm_config_global: 'false',
  npm_config_location: 'project',
  npm_config_dry_run: 'false',
};

function npm(command) {
  console.error(`> npm ${command}`);
  const env = { ...process.env, ...HERE_AND_REALLY };
  const { status } = spawnSync(`npm ${command}`, { env, shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

function isInstalled() {
  if (!existsSync(INSTALL_STAMP)) return false;
  const have = JSON.parse(readFileSync(INSTALL_STAMP, 'utf8')).packages;
  const want = JSON.parse(readFileSync('package-lock.json', 'utf8')).packages;
  return Object.entries(want).every(
    ([path, { version, optional }]) => !path || optional || have[path]?.version === version,
  );
}

function hashSources() {
  const hash = createHash('sha256').update(readFileSync('package-lock.json'));
  for (const folder of ['libs', 'services', 'proto', 'scripts']) {
    for (const name of readdirSync(folder, { recursive: true }).sort()) {
      const path = `${folder}/${name}`;
      if (/generated|\.spec\.ts$/.test(name) || !statSync(path).isFile()) continue;
      hash.update(path).update(readFileSync(path));
    }
  }
  return hash.digest('hex');
}

function isBuilt() {
  return existsSync(BUILD_STAMP) && readFileSync(BUILD_STAMP, 'utf8') === hashSources();
}

function build() {
  const sources = hashSources();
  npm('run build');
  writeFileSync(BUILD_STAMP, sources);
}

if (isInstalled()) {
  if (!isBuilt()) build();
} else if (!process.argv.includes('--only-to-pack')) {
  npm('ci --include=dev');
  if (!isBuilt()) build();
} else if (!isBuilt()) {
  // Building needs no install script, and the optional Kerberos module's may run a compiler.
  npm('ci --include=dev --ignore-scripts');
  build();
  // So any other script installs again, in full.
  rmSync(INSTALL_STAMP);
}
