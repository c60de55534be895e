import { retrying } from '@entente/contracts';
import { setMaxListeners } from 'node:events';
import { openConnection } from '@entente/client';
import type { Description, Directory, Query } from '@entente/contracts';
import { STORES, withPlatform, type BenchOptions, type Shape } from './platform.js';
import { alternating, median, quantile, report } from './report.js';

const AGENTS = 100_000;
const REGISTERED_AT_ONCE = 400;
const REGISTER_WITHIN_MS = 15 * 60_000;
const CALLS = 200;

const nameOf = (n: number): string => `agent-${String(n).padStart(6, '0')}`;

/** Each gives a different query for each `n`. A page holds 100, which is the default. */
const SEARCHES: Record<string, (n: number) => Partial<Query>> = {
  'an attribute equal (1 match)': (n) => ({
    conditions: [{ field: 'attributes.serial', equals: `s${n * 499}` }],
  }),
  'a type equal (100 matches)': (n) => ({ conditions: [{ field: 'type', equals: `type-${n}` }] }),
  'an attribute by prefix (111 matches)': (n) => ({
    conditions: [{ field: 'attributes.serial', prefix: `s${100 + n}` }],
  }),
  'an attribute present (50,000 matches)': () => ({
    conditions: [{ field: 'attributes.site', present: true }],
  }),
  'a common vendor and a rare type (14 matches)': (n) => ({
    conditions: [
      { field: 'vendor', equals: `vendor-${n % 7}` },
      { field: 'type', equals: `type-${n}` },
    ],
  }),
  'a capability (20 matches)': (n) => ({ capability: `(ask-one :content (price-${n} tea))` }),
};

export function search(shape: Shape): (options: BenchOptions) => Promise<void> {
  return ({ runs }) =>
    withPlatform(
      shape,
      async ({ server }) => {
        const { directory, close } = openConnection(server);
        const startedMs = performance.now();
        await registerAll(directory);
        const seconds = (performance.now() - startedMs) / 1000;
        report(`registering on ${STORES[shape]}`, 'agents/s', [AGENTS / seconds]);
        for (const [what, queryOf] of Object.entries(SEARCHES)) {
          const [times] = await alternating(runs, async () =>
            median(
              await timeEach(async (n) => {
                const page = await directory.searchDescriptions({ query: queryOf(n) as Query });
                if (page.descriptions.length === 0) throw new Error(`nothing found for ${what}`);
              }),
            ),
          );
          report(`${what}, median`, 'ms', times!);
        }
        close();
      },
      { directory: true },
    );
}

/** From the call that makes a change on one replica until a watcher on the other has it. */
export function watch({ runs }: BenchOptions): Promise<void> {
  return withPlatform(
    'cluster',
    async ({ directories }) => {
      const [writer, watcher] = directories.map(({ settings }) =>
        openConnection(`127.0.0.1:${settings.grpcPort}`),
      );
      const responses = watcher!.directory.watchDescriptions({})[Symbol.asyncIterator]();
      await responses.next();
      let version = 0;
      const [times] = await alternating(runs, () =>
        timeEach(async () => {
          const description = { name: 'changing', version: String(++version) } as Description;
          await Promise.all([
            writer!.directory.registerDescription({ description }),
            responses.next(),
          ]);
        }),
      );
      await responses.return?.();
      for (const connection of [writer, watcher]) connection!.close();
      report('a change reaches a watcher on another replica, median', 'ms', times!.map(median));
      const tails = times!.map((one) => quantile(one, 0.99));
      report('the same, p99', 'ms', tails);
    },
    { directory: true },
  );
}

async function registerAll(directory: Directory): Promise<void> {
  const deadline = AbortSignal.timeout(REGISTER_WITHIN_MS);
  setMaxListeners(0, deadline);
  let next = 0;
  const register = async (): Promise<void> => {
    for (let n = next++; n < AGENTS; n = next++) {
      const description: Partial<Description> = {
        name: nameOf(n),
        type: `type-${n % 1000}`,
        vendor: `vendor-${n % 7}`,
        attributes: { serial: `s${n}`, ...(n % 2 === 1 && { site: `site-${n % 97}` }) },
        advertisements: [`(ask-one :content (price-${n % 5000} ?item))`],
      };
      await retrying(deadline, () =>
        directory.registerDescription({ description: description as Description }),
      );
    }
  };
  await Promise.all(Array.from({ length: REGISTERED_AT_ONCE }, register));
}

async function timeEach(call: (n: number) => Promise<void>): Promise<number[]> {
  const times: number[] = [];
  for (let n = 0; n < CALLS; n++) {
    const startedMs = performance.now();
    await call(n);
    times.push(performance.now() - startedMs);
  }
  return times;
}
