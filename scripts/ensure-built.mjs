// Installs and builds whatever is missing or stale, so that any npm script can be the first one
// run on a fresh clone. Everything it prints goes to standard error.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';

const BUILD_STAMP = 'dist/.sources';

function npm(command) {
  console.error(`> npm ${command}`);
  const { status } = spawnSync(`npm ${command}`, { shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

function isInstalled() {
  const installed = 'node_modules/.package-lock.json';
  if (!existsSync(installed)) return false;
  const have = JSON.parse(readFileSync(installed, 'utf8')).packages;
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

if (!isInstalled()) npm('ci --include=dev');
const sources = hashSources();
if (!existsSync(BUILD_STAMP) || readFileSync(BUILD_STAMP, 'utf8') !== sources) {
  npm('run build');
  writeFileSync(BUILD_STAMP, sources);
}
