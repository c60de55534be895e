// A cluster with every service, and its database a network hop away, beside a plain job queue.
import { pause } from '@entente/contracts';
import { ententePairs, ententeWorkers } from './entente-work.js';
import {
  reportDistance,
  withFarDatabase,
  withFarPlatform,
  type FarDatabase,
} from './far-database.js';
import { BATCHING, graphilePairs, graphileWorkers } from './graphile.js';
import type { BenchOptions } from './platform.js';
import { alternating, report, reportRatio } from './report.js';
import { askFor, workFor, type AskResult, type Pairs } from './work-load.js';

const PAIRS = 16;
const WORKERS = 8;
/** So that a pool holds about as many jobs as Graphile Worker does with batching. */
const JOBS_AT_ONCE = 64;
const RUN_MS = 2000;
/** Code that runs once a commit is compiled only after some thousands of them. */
const WARM_UP_MS = 8000;
const PEER_WARM_UP_MS = 2000;

export function farAsk({ runs }: BenchOptions): Promise<void> {
  return withFarDatabase((database) =>
    withFarPlatform(database, async ({ server }) => {
      await reportDistance(database);
      report('round trips of the idle platform', 'a second', [await idleRoundTrips(database)]);
      await using(ententePairs(server, PAIRS), (pairs) => askFor(WARM_UP_MS, pairs));
      const [ours, theirs] = await againstGraphile(database, server, 1, runs);
      report('Entente, one ask', 'ms', column(ours, 'medianMs'));
      report("Entente, all services' round trips", 'an ask', column(ours, 'roundTrips'));
      report('Graphile Worker, one ask', 'ms', column(theirs, 'medianMs'));
    }),
  );
}

export function farPairs({ runs }: BenchOptions): Promise<void> {
  return withFarDatabase((database) =>
    withFarPlatform(database, async ({ server }) => {
      await using(ententePairs(server, PAIRS), (pairs) => askFor(WARM_UP_MS, pairs));
      const [ours, theirs] = await againstGraphile(database, server, PAIRS, runs);
      report('Entente', 'asks/s', column(ours, 'perSecond'));
      report("Entente, all services' round trips", 'an ask', column(ours, 'roundTrips'));
      report('Graphile Worker', 'asks/s', column(theirs, 'perSecond'));
      reportRatio(
        'Entente / Graphile Worker',
        column(ours, 'perSecond'),
        column(theirs, 'perSecond'),
      );
    }),
  );
}

/** One platform after another, since an idle one would take its share of the machine. */
export function farReplicas({ runs }: BenchOptions): Promise<void> {
  return withFarDatabase(async (database) => {
    const ratesWith = (replicas: number): Promise<number[]> =>
      withFarPlatform(
        database,
        ({ server }) =>
          using(ententePairs(server, PAIRS), async (pairs) => {
            await askFor(WARM_UP_MS, pairs);
            const [results] = await alternating(runs, () => askFor(RUN_MS, pairs));
            return column(results!, 'perSecond');
          }),
        replicas,
      );
    const alone = await ratesWith(1);
    report('1 transport replica', 'asks/s', alone);
    for (const replicas of [2, 4]) {
      const rates = await ratesWith(replicas);
      report(`${replicas} transport replicas`, 'asks/s', rates);
      reportRatio(`${replicas} replicas / 1`, rates, alone);
    }
  });
}

export function farPool({ runs }: BenchOptions): Promise<void> {
  return withFarDatabase((database) =>
    withFarPlatform(database, async ({ server }) => {
      const pools = [
        ententeWorkers(server),
        graphileWorkers(database.url),
        ententeWorkers(server, JOBS_AT_ONCE),
        graphileWorkers(database.url, BATCHING),
      ];
      for (const [index, pool] of pools.entries())
        await workFor(index === 0 ? WARM_UP_MS : PEER_WARM_UP_MS, WORKERS, pool);
      const [ours, plain, many, batching] = await alternating(
        runs,
        ...pools.map((pool) => () => workFor(RUN_MS, WORKERS, pool)),
      );
      report('Entente', 'jobs/s', ours!);
      report('Graphile Worker', 'jobs/s', plain!);
      reportRatio('Entente / Graphile Worker', ours!, plain!);
      report(`Entente, ${JOBS_AT_ONCE} at once for each worker`, 'jobs/s', many!);
      report('Graphile Worker with batching', 'jobs/s', batching!);
      reportRatio('Entente / Graphile Worker, both with many at once', many!, batching!);
    }),
  );
}

type Counted = AskResult & { roundTrips: number };

function againstGraphile(
  database: FarDatabase,
  server: string,
  pairCount: number,
  runs: number,
): Promise<[Counted[], Counted[]]> {
  const counted = (pairs: Pairs) => async (): Promise<Counted> => {
    const before = await database.roundTrips();
    const result = await askFor(RUN_MS, pairs);
    return { ...result, roundTrips: ((await database.roundTrips()) - before) / result.count };
  };
  return using(ententePairs(server, pairCount), (ours) =>
    using(graphilePairs(database.url, pairCount), async (theirs) => {
      await askFor(PEER_WARM_UP_MS, theirs);
      return (await alternating(runs, counted(ours), counted(theirs))) as [Counted[], Counted[]];
    }),
  );
}

async function idleRoundTrips(database: FarDatabase): Promise<number> {
  await pause(RUN_MS);
  const before = await database.roundTrips();
  await pause(RUN_MS);
  return (1000 * ((await database.roundTrips()) - before)) / RUN_MS;
}

async function using<T>(opening: Promise<Pairs>, work: (pairs: Pairs) => Promise<T>): Promise<T> {
  const pairs = await opening;
  return work(pairs).finally(() => pairs.close());
}

function column<Field extends string>(results: Record<Field, number>[], field: Field): number[] {
  return results.map((result) => result[field]);
}
