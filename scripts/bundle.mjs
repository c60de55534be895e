// Bundles the workspace's own code into dist. Packages from npm stay outside it.
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const { dependencies, description, version } = JSON.parse(readFileSync('package.json', 'utf8'));

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: {
    entente: 'services/cli/src/main.ts',
    agent: 'libs/agent/src/index.ts',
    testing: 'libs/agent/src/testing.ts',
    kqml: 'libs/kqml/src/index.ts',
    casa: 'libs/casa/src/index.ts',
  },
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  sourcemap: true,
  tsconfig: 'tsconfig.base.json',
  define: { MANIFEST: JSON.stringify({ description, version }) },
  external: Object.keys(dependencies),
  logLevel: 'warning',
});
chmodSync('dist/entente.js', 0o755);
