import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Deployment } from '../support/deployment.js';
import { ENTENTE } from '../support/replica.js';
import { ONE_PAIR } from './against-jetstream.js';
import type * as builtSdk from './built-sdk.js';
import { ententeAt } from './entente-broker.js';
import { openLoad } from './load.js';
import { processorMs, withPlatform, type BenchOptions } from './platform.js';
import { alternating, report, reportRatio } from './report.js';
import { streamBetweenModules } from './trips-load.js';

const { messages } = ONE_PAIR;

/** The loads of `trips` and `sdk`, on this build and on another, each with its own SDK. */
export async function processorTime({ runs, release }: BenchOptions): Promise<void> {
  if (!release) return console.log('  The ratio was not measured: give --release.');
  const dist = resolve(release, 'dist');
  const releasedSdk = (await import(pathToFileURL(join(dist, 'agent.js')).href)) as typeof builtSdk;
  const command = (usual: string[]): string[] =>
    usual.map((word) => (word === ENTENTE ? join(dist, 'entente.js') : word));

  async function compare(what: string, measures: (() => Promise<number>)[]): Promise<void> {
    await alternating(1, ...measures);
    const [ours, theirs] = await alternating(runs, ...measures);
    report(`${what}, this build`, 'µs a message', ours!);
    report(`${what}, the release`, 'µs a message', theirs!);
    reportRatio(`${what}, this build / the release`, ours!, theirs!);
  }

  async function measure(ours: Deployment, theirs: Deployment): Promise<void> {
    await compare(
      'trips, the platform',
      [ours, theirs].map(
        (one) => () =>
          microsecondsEach(one.replicas, () => streamBetweenModules(one.kqmlPort(), messages)),
      ),
    );
    const loads = [
      await openLoad(ententeAt(ours.server), ONE_PAIR),
      await openLoad(ententeAt(theirs.server, releasedSdk), ONE_PAIR),
    ];
    await compare(
      'sdk, the platform and the agents',
      [ours, theirs].map(
        (one, at) => () => microsecondsEach([...one.replicas, process], loads[at]!.run),
      ),
    ).finally(() => Promise.all(loads.map((load) => load.close())));
  }

  await withPlatform('single', (ours) =>
    withPlatform('single', (theirs) => measure(ours, theirs), { command }),
  );
}

async function microsecondsEach(
  processes: { pid: number }[],
  run: () => Promise<unknown>,
): Promise<number> {
  const spentMs = (): number => processes.reduce((sum, one) => sum + processorMs(one), 0);
  const beforeMs = spentMs();
  await run();
  return (1000 * (spentMs() - beforeMs)) / messages;
}
