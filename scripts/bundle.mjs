// Bundles the libraries and the command into dist.
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { bundleCommand } from './bundle-command.mjs';
import bundleSqliteThread from './bundle-sqlite-thread.mjs';

const { dependencies, description, engines, version } = JSON.parse(
  readFileSync('package.json', 'utf8'),
);
const oldestNode = engines.node.replace('>=', '');
const options = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  tsconfig: 'tsconfig.base.json',
  define: { MANIFEST: JSON.stringify({ description, version, oldestNode }) },
  external: Object.keys(dependencies),
  logLevel: 'warning',
};

// declare-types.mjs may be writing its own folder meanwhile.
mkdirSync('dist', { recursive: true });
for (const name of readdirSync('dist'))
  if (name !== 'types') rmSync(`dist/${name}`, { recursive: true });
// Packages from npm stay outside the libraries, so that a program has one copy of each.
await build({
  ...options,
  entryPoints: {
    entente: 'services/cli/src/launch.ts',
    agent: 'libs/agent/src/index.ts',
    testing: 'libs/agent/src/testing.ts',
    kqml: 'libs/kqml/src/index.ts',
    casa: 'libs/casa/src/index.ts',
  },
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  splitting: true,
  format: 'esm',
  sourcemap: true,
});
chmodSync('dist/entente.js', 0o755);
await bundleCommand(options);
await bundleSqliteThread();
await import('./bundle-console.mjs');
