import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const inRepository = (path) => fileURLToPath(new URL(path, import.meta.url));
const { paths } = JSON.parse(
  readFileSync(inRepository('tsconfig.base.json'), 'utf8'),
).compilerOptions;

const SQLITE_THREAD = 'scripts/bundle-sqlite-thread.mjs';
const SUITES = {
  // Needs only Node.
  single: {
    include: ['{libs,services,test,examples}/**/*.spec.ts'],
    exclude: ['**/*.cluster.spec.ts'],
  },
  // Needs only Node too. The files that are left out choose their own mode.
  secure: {
    include: ['test/{e2e,conformance}/**/*.spec.ts'],
    exclude: [
      '**/*.{cluster,single}.spec.ts',
      'test/e2e/secure/**',
      '**/{package,kqml-parse}.spec.ts',
    ],
  },
  // Whatever depends on the database or the shape, and what needs other programs.
  cluster: {
    include: [
      '{libs/store,services/naming,services/transport,services/directory,test}/**/*.spec.ts',
      '{libs,services}/**/*.cluster.spec.ts',
    ],
    exclude: ['**/*.single.spec.ts', '**/rules/**', '**/{package,kqml-parse,checker}.spec.ts'],
    globalSetup: [SQLITE_THREAD, 'test/support/cluster-setup.ts'],
  },
};

/** `--mode` chooses a suite in any shell. The tests read the variable, which may be set instead. */
const VARIABLES = { cluster: 'ENTENTE_TEST_SHAPE', secure: 'ENTENTE_TEST_MODE' };

function suiteFor(mode) {
  if (mode in VARIABLES) process.env[VARIABLES[mode]] = mode;
  return SUITES[process.env.ENTENTE_TEST_SHAPE ?? process.env.ENTENTE_TEST_MODE ?? 'single'];
}

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: Object.entries(paths).map(([name, [file]]) => ({
      find: new RegExp(`^${name.replace('*', '(.+)')}$`),
      replacement: inRepository(file).replace('*', () => '$1'),
    })),
  },
  test: {
    globalSetup: SQLITE_THREAD,
    ...suiteFor(mode),
    maxWorkers: 2,
    // Loading the sources takes longer than most files' tests, so each worker does it once.
    isolate: false,
    setupFiles: 'test/support/file-setup.ts',
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
  },
}));
