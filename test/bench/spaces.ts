// What spaces cost while idle, how well they are kept from each other, and what more databases add.
import type { Agent } from '@entente/agent';
import { openConnection } from '@entente/client';
import { hasCode, pause, type CreateSpaceRequest } from '@entente/contracts';
import { scratchDatabase } from '@entente/store/testing';
import type { Deployment } from '../support/deployment.js';
import { FarLink } from '../support/far-link.js';
import { Postgres } from '../support/postgres.js';
import { connect } from './built-sdk.js';
import { narrowLink } from './narrow-link.js';
import { ALL_SERVICES, processorMs, residentMegabytes, withPlatform } from './platform.js';
import type { BenchOptions, Shape } from './platform.js';
import { alternating, quantile, report, reportRatio } from './report.js';

const IDLE_SPACES = 200;
const IDLE_MS = 10_000;
/** Longer than a pool keeps a connection that it does not use. */
const POOLS_EMPTY_MS = 12_000;
const RUN_MS = 3000;
const SLOW_SYNC_MS = 100;
const DATABASES = 4;
const LINK_BYTES_PER_SECOND = 2e6;
const LARGE_TEXT = 'x'.repeat(16_000);
const ONE_OF_EACH = { ...ALL_SERVICES, replicas: 1 };

async function createSpaces(
  { server }: Deployment,
  requests: Partial<CreateSpaceRequest>[],
): Promise<void> {
  const { spaces, close } = openConnection(server);
  for (const request of requests) await spaces.createSpace(request);
  close();
}

/** Each space has been used once. The platform has too, before the first measurement. */
export function idleSpaces(shape: Shape): () => Promise<void> {
  return async () => {
    const postgres = shape === 'cluster' ? await Postgres.create() : undefined;
    const sql = "SELECT count(*) FROM pg_stat_activity WHERE application_name LIKE 'entente-%'";
    const connections = (): number => Number(postgres?.run('psql', '-Atc', sql, 'postgres') ?? 0);
    const measure = async (deployment: Deployment): Promise<void> => {
      const { replicas } = deployment;
      const idle = async (): Promise<Record<'megabytes' | 'percent' | 'connections', number[]>> => {
        await untilAllAsleep(deployment);
        await pause(POOLS_EMPTY_MS);
        const before = replicas.map(processorMs);
        await pause(IDLE_MS);
        return {
          megabytes: replicas.map((one) => residentMegabytes(one, 'now')),
          percent: replicas.map((one, at) => (100 * (processorMs(one) - before[at]!)) / IDLE_MS),
          connections: [connections()],
        };
      };
      await useNewSpace(deployment, 'first');
      const few = await idle();
      const startedMs = performance.now();
      for (let n = 0; n < IDLE_SPACES; n++) await useNewSpace(deployment, `team-${n}`);
      report('to make a space and use it', 'ms', [(performance.now() - startedMs) / IDLE_SPACES]);
      const many = await idle();
      const added = (what: keyof typeof few): number[] => [
        Math.max(...many[what].map((value, at) => value - few[what][at]!)),
      ];
      report(`${IDLE_SPACES} idle spaces: the most added to a service`, 'MB', added('megabytes'));
      report('the most processor time added to one', '% of a core', added('percent'));
      if (postgres) report('database connections added', '', added('connections'));
      const wokenMs = performance.now();
      await sendOne(deployment, 'team-0');
      report('to wake one, connect and send', 'ms', [performance.now() - wokenMs]);
    };
    const options = { ...ONE_OF_EACH, serverUrl: postgres?.url, settings: { spaceIdleTime: '2s' } };
    await withPlatform(shape, measure, options).finally(() => postgres?.remove());
  };
}

async function useNewSpace(deployment: Deployment, name: string): Promise<void> {
  await createSpaces(deployment, [{ name }]);
  await sendOne(deployment, name);
}

async function sendOne({ server }: Deployment, space: string): Promise<void> {
  const agent = await connect({ server, space, name: 'memo' });
  await agent.send({ receiver: 'memo', content: 'kept' }).finally(() => agent.close());
}

async function untilAllAsleep({ server }: Deployment): Promise<void> {
  const { spaces, close } = openConnection(server);
  while ((await spaces.listSpaces({})).spaces.some(({ id, isAwake }) => id && isAwake))
    await pause(500);
  close();
}

/** An agent that asks itself, and takes what it is told. */
async function echoIn({ server }: Deployment, space: string): Promise<Agent> {
  const agent = await connect({ server, space, name: 'echo' });
  await agent
    .on('request', ({ text }) => text)
    .on('tell', () => {})
    .start();
  return agent;
}

/** It asks at a pace that is well within its own quota. */
async function askP99(agent: Agent): Promise<number> {
  const times: number[] = [];
  for (const untilMs = performance.now() + RUN_MS; performance.now() < untilMs; await pause(5)) {
    const askedMs = performance.now();
    await agent.ask({ receiver: 'echo', content: 'ping' });
    times.push(performance.now() - askedMs);
  }
  return quantile(times, 0.99);
}

/** Sends a fifth more than the default quota, while the work lasts. */
async function whileFlooding<T>(agent: Agent, work: () => Promise<T>): Promise<T> {
  const sendSome = (): void => {
    for (let count = 0; count < 12; count++)
      agent.send({ receiver: 'echo', content: 'noise' }).catch((error: unknown) => {
        if (!hasCode(error, 'RESOURCE_EXHAUSTED') && !isOver) console.error(error);
      });
  };
  let isOver = false;
  const timer = setInterval(sendSome, 10);
  return work().finally(() => ((isOver = true), clearInterval(timer)));
}

export function floodedSpace(shape: Shape): (options: BenchOptions) => Promise<void> {
  return ({ runs }) =>
    withPlatform(
      shape,
      async (deployment) => {
        await createSpaces(deployment, [{ name: 'quiet' }, { name: 'noisy' }]);
        const quiet = await echoIn(deployment, 'quiet');
        const noisy = await echoIn(deployment, 'noisy');
        const flooded = (): Promise<number> => whileFlooding(noisy, () => askP99(quiet));
        await flooded();
        const [alone, beside] = await alternating(runs, () => askP99(quiet), flooded);
        report('p99 of an ask', 'ms', alone!);
        report('while another space floods', 'ms', beside!);
        reportRatio('flooded / quiet', beside!, alone!);
        await Promise.all([quiet.close(), noisy.close()]);
      },
      ONE_OF_EACH,
    );
}

/** Every request to the slow database is held, and so is each of its syncs. */
export async function troubledDatabase({ runs }: BenchOptions): Promise<void> {
  const other = await Postgres.create();
  const link = await FarLink.to(other.port, SLOW_SYNC_MS);
  const measure = async (deployment: Deployment): Promise<void> => {
    await createSpaces(deployment, [{ name: 'quiet' }, { name: 'slow', database: 'other' }]);
    const quiet = await echoIn(deployment, 'quiet');
    const slow = await echoIn(deployment, 'slow');
    await askP99(quiet);
    const [alone, slowed] = await alternating(
      runs,
      () => askP99(quiet),
      async () => (await Promise.all([askP99(quiet), askP99(slow)]))[0],
    );
    await other.stop('crash');
    slow.send({ receiver: 'echo', content: 'waits' }).catch(() => {});
    const [stopped] = await alternating(runs, () => askP99(quiet));
    report('p99 of an ask', 'ms', alone!);
    reportRatio(`with another database ${SLOW_SYNC_MS} ms slow / without`, slowed!, alone!);
    reportRatio('with it stopped / without', stopped!, alone!);
    await Promise.all([quiet.close(), slow.close({ graceMs: 0 })]);
  };
  const settings = { spaceDatabases: `other=${withPort(other.url, link.port)}` };
  await withPlatform('cluster', measure, { replicas: 1, settings }).finally(() => {
    link.close();
    return other.remove();
  });
}

/** As many spaces on one narrow link as on a link each. */
export async function moreDatabases({ runs }: BenchOptions): Promise<void> {
  const postgres = await Postgres.create();
  const numbers = Array.from({ length: DATABASES }, (_, n) => n);
  const links = await Promise.all(
    numbers.map(() => narrowLink(postgres.port, LINK_BYTES_PER_SECOND)),
  );
  const urls: string[] = [];
  for (const { port } of links)
    urls.push(
      `db${urls.length}=${withPort((await scratchDatabase(postgres.url)).location.url, port)}`,
    );
  const quotas = { storedBytes: 0, messagesPerSecond: 1e6, agents: 0, connections: 0 };
  const measure = async (deployment: Deployment): Promise<void> => {
    const groups: Agent[][] = [];
    for (const kind of ['together', 'apart']) {
      const spaces = numbers.map((n) => ({
        name: `${kind}-${n}`,
        database: `db${kind === 'apart' ? n : 0}`,
        quotas,
      }));
      await createSpaces(deployment, spaces);
      groups.push(await Promise.all(spaces.map(({ name }) => echoIn(deployment, name))));
    }
    const [one, several] = await alternating(
      runs,
      ...groups.map((agents) => () => carried(agents)),
    );
    report('one database', 'MB/s', one!);
    report(`${DATABASES} databases`, 'MB/s', several!);
    reportRatio(`${DATABASES} databases / 1`, several!, one!);
    await Promise.all(groups.flat().map((agent) => agent.close()));
  };
  const options = {
    replicas: 1,
    serverUrl: postgres.url,
    settings: { spaceDatabases: urls.join(' ') },
  };
  await withPlatform('cluster', measure, options).finally(() => {
    for (const link of links) link.close();
    return postgres.remove();
  });
}

/** Megabytes a second, with 32 sends under way in each space. */
async function carried(agents: Agent[]): Promise<number> {
  const startedMs = performance.now();
  let count = 0;
  const keepSending = async (agent: Agent): Promise<void> => {
    for (; performance.now() < startedMs + RUN_MS; count++)
      await agent.send({ receiver: 'echo', content: LARGE_TEXT });
  };
  await Promise.all(
    agents.flatMap((agent) => Array.from({ length: 32 }, () => keepSending(agent))),
  );
  return (count * LARGE_TEXT.length) / 1000 / (performance.now() - startedMs);
}

function withPort(url: string, port: number): string {
  return Object.assign(new URL(url), { port: String(port) }).href;
}
