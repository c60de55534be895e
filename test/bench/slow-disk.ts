import { spawnSync } from 'node:child_process';
import { openConnection } from '@entente/client';
import { hasCode, pause, retrying } from '@entente/contracts';
import { numbered } from './load.js';
import { withPlatform, type BenchOptions } from './platform.js';
import { alternating, median, quantile, report } from './report.js';
import { withPair } from './sdk-load.js';

const SYNC_MS = 10;
const MESSAGES_PER_MS = 5;
const RUN_MS = 3000;
const LISTED_WITHIN_MS = 10_000;
const SYNCS = 'fsync,fdatasync';
/** It stops the process at these calls only, and leaves it the child of this one. */
const SLOW_SYNCS = [
  ...['strace', '-D', '-f', '--seccomp-bpf', '-qq', '-o', '/dev/null', `--trace=${SYNCS}`],
  `--inject=${SYNCS}:delay_enter=${1000 * SYNC_MS}`,
];

/** Looks an agent up in the directory, once a millisecond, while mail goes to a slow disk. */
export async function slowDisk({ runs }: BenchOptions): Promise<void> {
  if (spawnSync('strace', ['-V']).error) return console.log('  Not measured: install strace.');
  await withPlatform('single', ({ server }) => measure(server, runs), {
    command: (usual) => [...SLOW_SYNCS, ...usual],
  });
}

function measure(server: string, runs: number): Promise<void> {
  return withPair(server, async (sender, receiver) => {
    const { directory, close } = openConnection(server);
    const { name } = receiver;
    await receiver.on('tell', () => {}).start();
    await retrying(
      AbortSignal.timeout(LISTED_WITHIN_MS),
      () => directory.getDescription({ name }),
      {
        isRetryable: (error) => hasCode(error, 'NOT_FOUND'),
      },
    );

    async function run(): Promise<{ lookups: number[]; sends: number[] }> {
      const lookups: number[] = [];
      const sends: Promise<number>[] = [];
      const startedMs = performance.now();
      for (let elapsedMs; (elapsedMs = performance.now() - startedMs) < RUN_MS; await pause(1)) {
        while (sends.length < MESSAGES_PER_MS * elapsedMs)
          sends.push(timed(() => sender.send({ receiver: name, content: numbered(sends.length) })));
        lookups.push(await timed(() => directory.getDescription({ name })));
      }
      return { lookups, sends: await Promise.all(sends) };
    }

    await alternating(1, run);
    const [results] = await alternating(runs, run).finally(close);
    report(
      'a send, median',
      'ms',
      results!.map(({ sends }) => median(sends)),
    );
    report(
      'a lookup, median',
      'ms',
      results!.map(({ lookups }) => median(lookups)),
    );
    report(
      'a lookup, p99',
      'ms',
      results!.map(({ lookups }) => quantile(lookups, 0.99)),
    );
  });
}

async function timed(call: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now();
  await call();
  return performance.now() - startedMs;
}
