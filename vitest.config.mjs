import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const inRepository = (path) => fileURLToPath(new URL(path, import.meta.url));
const { paths } = JSON.parse(
  readFileSync(inRepository('tsconfig.base.json'), 'utf8'),
).compilerOptions;

export default defineConfig({
  resolve: {
    alias: Object.entries(paths).map(([name, [file]]) => ({
      find: new RegExp(`^${name}$`),
      replacement: inRepository(file),
    })),
  },
  test: {
    include: ['{libs,services,test}/**/*.spec.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
  },
});
