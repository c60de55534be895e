// `npm run test:kubelet`. No other suite takes these files, since they are not named *.spec.ts.
import { defineConfig } from 'vitest/config';
import usual from './vitest.config.mjs';

const MINUTE_MS = 60_000;

export default defineConfig({
  resolve: usual({}).resolve,
  test: {
    include: ['test/kubelet/*.kubelet.ts'],
    globalSetup: 'test/kubelet/support/prepare.mjs',
    reporters: 'verbose',
    // Each test builds on those before it.
    bail: 1,
    testTimeout: 20 * MINUTE_MS,
    hookTimeout: 20 * MINUTE_MS,
    expect: { requireAssertions: true, poll: { timeout: 5 * MINUTE_MS, interval: 3000 } },
  },
});
