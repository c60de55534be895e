// Packs the built SDK by itself, as @entente/sdk, into the folder that is given or else this one.
import { execSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

const ENTRIES = ['.', './testing', './kqml'];
/** test/deploy/installed.cluster.spec.ts holds this list to what the code and its types import. */
const DEPENDENCIES = [
  '@grpc/grpc-js',
  '@grpc/proto-loader',
  '@opentelemetry/api',
  '@standard-schema/spec',
  'jose',
  'lru-cache',
  'protobufjs',
];

const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));
const root = JSON.parse(readFileSync('package.json', 'utf8'));
const manifest = {
  name: '@entente/sdk',
  description: 'Write agents for the Entente platform',
  ...pick(root, ['version', 'license', 'keywords', 'type', 'sideEffects', 'engines']),
  exports: { ...pick(root.exports, ENTRIES), './package.json': './package.json' },
  dependencies: pick(root.dependencies, DEPENDENCIES),
};
const scripts = ENTRIES.map((entry) => root.exports[entry].default);
const maps = scripts.map((script) => `${script}.map`);

const folder = mkdtempSync(join(tmpdir(), 'entente-sdk-'));
try {
  for (const path of ['LICENSE', ...scripts, ...maps, 'dist/chunks', 'dist/types'])
    cpSync(path, join(folder, path), { recursive: true });
  rmSync(join(folder, 'dist/types/casa'), { recursive: true });
  cpSync('libs/agent/README.md', join(folder, 'README.md'));
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
  const env = { ...process.env, npm_config_pack_destination: resolve(process.argv[2] ?? '.') };
  execSync('npm pack --loglevel=warn', { cwd: folder, env, stdio: 'inherit' });
} finally {
  rmSync(folder, { recursive: true, force: true });
}
