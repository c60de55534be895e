// Bundles what runs on SQLite's threads. Node loads it by itself, so the tests need it built too.
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const FILE = 'dist/sqlite-thread.cjs';

export default async function bundleSqliteThread() {
  const { outputFiles } = await build({
    entryPoints: ['libs/store/src/sqlite-thread-main.ts'],
    bundle: true,
    platform: 'node',
    target: 'node20',
    packages: 'external',
    write: false,
  });
  // Another run of the tests may be reading it.
  mkdirSync('dist', { recursive: true });
  writeFileSync(`${FILE}.${process.pid}`, outputFiles[0].contents);
  renameSync(`${FILE}.${process.pid}`, FILE);
}
