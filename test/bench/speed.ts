import { openConnection } from '@entente/client';
import { Deployment } from '../support/deployment.js';
import {
  residentMegabytes,
  STORES,
  withPlatform,
  type BenchOptions,
  type Shape,
} from './platform.js';
import { alternating, report, reportRatio } from './report.js';
import { askBetweenAgents, streamBetweenAgents } from './sdk-load.js';
import { loadTripsPort, type TripsResult } from './trips-load.js';

export const STREAMED = 100_000;
const SUBSCRIPTIONS = 10_000;

export async function start({ runs }: BenchOptions): Promise<void> {
  const [results] = await alternating(runs, async () => {
    const deployment = await Deployment.create({ shape: 'single' });
    const startedMs = performance.now();
    await deployment.start();
    const result = {
      readyMs: performance.now() - startedMs,
      megabytes: residentMegabytes(deployment.transports[0]!, 'now'),
    };
    await deployment.remove();
    return result;
  });
  report(
    'ready after',
    'ms',
    results!.map(({ readyMs }) => readyMs),
  );
  report(
    'resident when ready',
    'MB',
    results!.map(({ megabytes }) => megabytes),
  );
}

export function trips({ runs, facilitatorPort }: BenchOptions): Promise<void> {
  return withPlatform('single', async (deployment) => {
    const ports = [deployment.kqmlPort(), ...(facilitatorPort ? [facilitatorPort] : [])];
    const [ours, theirs] = await alternating(
      runs,
      ...ports.map((port) => () => loadTripsPort(port)),
    );
    const rates = (results: TripsResult[]): number[] => results.map(({ perSecond }) => perSecond);
    for (const [name, results] of Object.entries({ Entente: ours, Facilitator: theirs })) {
      if (!results) continue;
      report(name, 'messages/s', rates(results));
      report(
        `${name}, round trip, median`,
        'ms',
        results.map(({ medianMs }) => medianMs),
      );
      report(
        `${name}, round trip, p99`,
        'ms',
        results.map(({ p99Ms }) => p99Ms),
      );
    }
    report('Entente, most resident', 'MB', [residentMegabytes(deployment.transports[0]!, 'peak')]);
    if (theirs) reportRatio('Entente / Facilitator', rates(ours!), rates(theirs));
    else console.log('  The ratio was not measured: give --facilitator-port.');
  });
}

export function sdk(shape: Shape): (options: BenchOptions) => Promise<void> {
  return ({ runs }) =>
    withPlatform(shape, async ({ server }) => {
      await streamBetweenAgents(server, STREAMED / 4);
      const [rates, times] = await alternating(
        runs,
        () => streamBetweenAgents(server, STREAMED),
        () => askBetweenAgents(server),
      );
      report(`SDK to SDK on ${STORES[shape]}`, 'messages/s', rates!);
      report('ask, one at a time, median', 'ms', times!);
    });
}

export function subscriptions({ runs }: BenchOptions): Promise<void> {
  return withPlatform('single', (plain) =>
    withPlatform('single', async (crowded) => {
      const { transport, close } = openConnection(crowded.server);
      const others = Array.from({ length: SUBSCRIPTIONS }, (_, n) => ({
        pattern: `(tell &key ${n % 2 ? `:ontology other-${n}` : `:content (verb-${n} . *)`})`,
        id: '',
        ownCopy: false,
        allTraffic: false,
        partition: 0,
        partitionCount: 0,
      }));
      await transport.registerAgent({ name: 'bystander' });
      await transport.subscribe({ agent: 'bystander', subscriptions: others }).finally(close);
      const [few, many] = await alternating(
        runs,
        ...[plain, crowded].map(
          ({ server }) =>
            () =>
              streamBetweenAgents(server, STREAMED, true),
        ),
      );
      report('by subscription', 'messages/s', few!);
      reportRatio(`with ${SUBSCRIPTIONS} other subscriptions / without`, many!, few!);
    }),
  );
}
