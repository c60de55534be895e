// Jobs and timers: how fast, how punctual, and what they cost while they wait.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { openConnection } from '@entente/client';
import { pause } from '@entente/contracts';
import type { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { connect } from './built-sdk.js';
import { runJobsFor, threeSteps, type RunJob } from './job-load.js';
import { numbered } from './load.js';
import { ALL_SERVICES, residentMegabytes, STORES, withPlatform } from './platform.js';
import type { BenchOptions, Shape } from './platform.js';
import { answerOf, withProgram } from './programs.js';
import { alternating, quantile, report, reportRatio } from './report.js';
import { streamBetweenAgents, withPair } from './sdk-load.js';

const SERVICES = { ...ALL_SERVICES, tasks: true };
const AT_ONCE = 256;
/** DBOS has ten connections, and may do better with a shorter line for them. */
const FEW_AT_ONCE = 16;
const RUN_MS = 2000;
const WARM_UP_MS = 5000;
const TIMERS = 500;
/** They are all set before the first is due, and fall due over as long again. */
const TIMERS_AFTER_MS = 2000;
const DELAYED_PER_JOB = 10;
const FILLED_AT_ONCE = 2000;
const DAY_MS = 86_400_000;

export function jobs({ runs }: BenchOptions): Promise<void> {
  return withPlatform('single', ({ server }) =>
    withEntente(server, async (ours) => {
      const [rates] = await alternating(runs, () => runJobsFor(RUN_MS, AT_ONCE, ours));
      report('SQLite: three-step jobs', 'jobs/s', rates!);
    }),
  );
}

export async function postgresJobs({ runs }: BenchOptions): Promise<void> {
  const postgres = await Postgres.create();
  const compare = (ours: RunJob): Promise<void> =>
    withProgram('dbos.ts', [postgres.url], async (dbos) => {
      await answerOf(dbos, [WARM_UP_MS, AT_ONCE]);
      const [rates, many, few] = await alternating(
        runs,
        () => runJobsFor(RUN_MS, AT_ONCE, ours),
        () => answerOf<number>(dbos, [RUN_MS, AT_ONCE]),
        () => answerOf<number>(dbos, [RUN_MS, FEW_AT_ONCE]),
      );
      const best = many!.map((rate, run) => Math.max(rate, few![run]!));
      report('PostgreSQL: three-step jobs', 'jobs/s', rates!);
      report('DBOS: three-step jobs', 'jobs/s', best);
      reportRatio('Entente / DBOS', rates!, best);
    });
  await withPlatform('cluster', ({ server }) => withEntente(server, compare), {
    ...SERVICES,
    serverUrl: postgres.url,
  }).finally(() => postgres.remove());
}

/** One agent starts each job as a task and waits for its result, and another runs it. */
async function withEntente(server: string, work: (run: RunJob) => Promise<void>): Promise<void> {
  const asker = await connect({ server });
  const worker = await connect({ server, name: 'worker', concurrency: AT_ONCE });
  const run: RunJob = async (content) =>
    (await (await asker.tasks.start({ receiver: 'worker', content })).result()).text;
  try {
    await worker.job('request', ({ text }, job) => threeSteps(text, job.step)).start();
    await runJobsFor(WARM_UP_MS, AT_ONCE, run);
    await work(run);
  } finally {
    await Promise.all([asker.close(), worker.close()]);
  }
}

export function timers(shape: Shape): (options: BenchOptions) => Promise<void> {
  async function measure({ server }: Deployment, runs: number): Promise<void> {
    const store = STORES[shape];
    const [mail, sleeps] = [await delayedMail(server), await sleepingJobs(server)];
    report(`${store}: a delayed message is late by, p99`, 'ms', [quantile(mail, 0.99)]);
    report(`${store}: a job wakes late by, p99`, 'ms', [quantile(sleeps, 0.99)]);
    if (Math.min(...mail, ...sleeps) < 0) throw new Error('a timer fired early');
    let pools = 0;
    const [gaps] = await alternating(runs, () => resumptionMs(server, `pool-${++pools}`));
    report(`${store}: a job resumes after its worker's kill -9`, 'ms', gaps!);
  }
  return ({ runs }) => withPlatform(shape, (deployment) => measure(deployment, runs), SERVICES);
}

function dueTimes(): number[] {
  const firstMs = Date.now() + TIMERS_AFTER_MS;
  return Array.from({ length: TIMERS }, (_, n) => firstMs + (n * TIMERS_AFTER_MS) / TIMERS);
}

/** How late each reached its handler. */
function delayedMail(server: string): Promise<number[]> {
  return withPair(server, async (sender, receiver) => {
    const late: number[] = [];
    await receiver
      .on<number>('tell', ({ content }) => void late.push(Date.now() - content))
      .start();
    await Promise.all(
      dueTimes().map((at) => sender.send({ receiver: receiver.name, content: at }, { at })),
    );
    while (late.length < TIMERS) await pause(100);
    return late;
  });
}

/** How late each went on after its sleep. */
async function sleepingJobs(server: string): Promise<number[]> {
  const agent = await connect({ server, name: 'sleeper', concurrency: AT_ONCE });
  agent.job<number>('request', async ({ content: atMs }, job) => {
    await job.sleep('wait', Math.max(0, atMs - Date.now()));
    return Date.now() - atMs;
  });
  await agent.start();
  const late = dueTimes().map(async (content) => {
    const task = await agent.tasks.start<number>({ receiver: agent.name, content });
    return (await task.result()).content;
  });
  return Promise.all(late).finally(() => agent.close());
}

/** From the kill until the pool's other worker runs the step that was under way. */
function resumptionMs(server: string, receiver: string): Promise<number> {
  return withProgram('job-worker.ts', [receiver, server], async (victim) => {
    const asker = await connect({ server });
    const hanging = once(victim, 'message');
    const task = await asker.tasks.start({ performative: 'hang', receiver });
    await hanging;
    return withProgram('job-worker.ts', [receiver, server], async (heir) => {
      const killedMs = performance.now();
      victim.kill('SIGKILL');
      await once(heir, 'message');
      const gapMs = performance.now() - killedMs;
      await task.cancel();
      return gapMs;
    }).finally(() => asker.close());
  });
}

/** It has said that it is ready. */
/** Two like platforms carry the same traffic, but only one has jobs and delayed mail waiting. */
export function waiting(shape: Shape): (options: BenchOptions) => Promise<void> {
  const withOne = (work: (deployment: Deployment) => Promise<void>): Promise<void> =>
    withPlatform(shape, work, SERVICES);
  return ({ runs, waitingJobs }) =>
    withOne((empty) =>
      withOne((laden) =>
        withProgram('job-worker.ts', ['sleeper', laden.server], async (worker) => {
          // The first fifth grows each heap to its working size, so any later growth is the waiting's.
          const fifth = Math.ceil(waitingJobs / 5);
          await leaveWaiting(laden.server, 0, fifth);
          await reportMemory(laden, worker, fifth);
          await leaveWaiting(laden.server, fifth, waitingJobs);
          await reportMemory(laden, worker, waitingJobs);
          const streams = [empty, laden].map(
            ({ server }) =>
              () =>
                streamBetweenAgents(server, waitingJobs),
          );
          // Filling has warmed one platform's code, and the other must catch up.
          await streamBetweenAgents(empty.server, 3 * waitingJobs);
          for (const warmUp of streams) await warmUp();
          const [without, withThem] = await alternating(2 * runs, ...streams);
          reportRatio(`${STORES[shape]}: other traffic with them / without`, withThem!, without!);
        }),
      ),
    );
}

/** Resolves once every job has come to its sleep. */
async function leaveWaiting(server: string, had: number, wanted: number): Promise<void> {
  const asker = await connect({ server, name: 'asker' });
  const { tasks, transport, close } = openConnection(server);
  const to = { performative: 'sleep', receiver: 'sleeper' };
  await fill(wanted - had, (content) => asker.tasks.start({ ...to, content }));
  await fill(DELAYED_PER_JOB * (wanted - had), (content) =>
    asker.send({ ...to, content }, { delayMs: DAY_MS }),
  );
  const isBusy = async (): Promise<boolean> =>
    (await transport.listAgents({ names: [to.receiver] })).agents[0]!.waiting > 0 ||
    (await tasks.listTasks({ pageSize: 1 })).tasks[0]!.job?.state !== 'JOB_STATE_WAITING';
  while (await isBusy()) await pause(100);
  const { total } = await tasks.listTasks({ states: ['TASK_STATE_WORKING'], withTotal: true });
  await asker.close().finally(close);
  if (total !== wanted) throw new Error(`${total} jobs are waiting, not ${wanted}`);
}

async function fill(count: number, add: (text: string) => Promise<unknown>): Promise<void> {
  for (let done = 0; done < count; done += FILLED_AT_ONCE) {
    const length = Math.min(FILLED_AT_ONCE, count - done);
    await Promise.all(Array.from({ length }, (_, n) => add(numbered(done + n))));
  }
}

async function reportMemory(
  { replicas }: Deployment,
  worker: ChildProcess,
  count: number,
): Promise<void> {
  const { rss, heapUsed } = await answerOf<NodeJS.MemoryUsage>(worker, 'measure');
  console.log(`  with ${count} jobs and ${DELAYED_PER_JOB * count} delayed messages waiting:`);
  report('  the platform, resident', 'MB', [
    replicas.reduce((sum, one) => sum + residentMegabytes(one, 'now'), 0),
  ]);
  report('  the worker, resident', 'MB', [rss / 1e6]);
  report("  the worker's heap, after a collection", 'MB', [heapUsed / 1e6]);
}
