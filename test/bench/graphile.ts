import { Logger, makeWorkerUtils, run, type Runner, type TaskList } from 'graphile-worker';
import type pg from 'pg';
import type { Pairs, StartWorkers } from './work-load.js';

type Tuning = NonNullable<GraphileConfig.Preset['worker']>;

/** What its own guide to performance advises. A worker's process then holds jobs that it has yet to start. */
export const BATCHING: Tuning = { localQueue: { size: 500 }, completeJobBatchDelay: 0 };

/** One for each worker, and some to add jobs and to listen. */
const SPARE_CONNECTIONS = 4;

function start(
  url: string,
  concurrency: number,
  taskList: TaskList,
  tuning?: Tuning,
): Promise<Runner> {
  return run({
    connectionString: url,
    concurrency,
    maxPoolSize: concurrency + SPARE_CONNECTIONS,
    taskList,
    noHandleSignals: true,
    logger: new Logger(() => () => {}),
    preset: { worker: tuning ?? {} },
  });
}

/** A question is a job, which adds its answer as a job. */
export async function graphilePairs(url: string, count: number): Promise<Pairs> {
  const waiting = new Map<number, (text: string) => void>();
  const answerers = await start(url, count, {
    question: async (payload, { addJob }) => void (await addJob('answer', payload)),
  });
  const askers = await start(url, count, {
    answer(payload) {
      const { pair, text } = payload as { pair: number; text: string };
      waiting.get(pair)!(text);
    },
  });
  return {
    asks: Array.from(
      { length: count },
      (_, pair) => (text) =>
        new Promise((resolve, reject) => {
          waiting.set(pair, resolve);
          askers.addJob('question', { pair, text }).catch(reject);
        }),
    ),
    close: () => Promise.all([answerers.stop(), askers.stop()]),
  };
}

export function graphileWorkers(url: string, tuning?: Tuning): StartWorkers {
  return async (count, onJob) => {
    const runner = await start(url, count, { job: (text) => onJob(text as string) }, tuning);
    const sender = await makeWorkerUtils({ connectionString: url });
    const isEmpty = async (client: pg.PoolClient): Promise<boolean> =>
      (await client.query('SELECT 1 FROM graphile_worker.jobs LIMIT 1')).rowCount === 0;
    return {
      add: (texts) => sender.addJobs(texts.map((payload) => ({ identifier: 'job', payload }))),
      async drained() {
        while (!(await sender.withPgClient(isEmpty)));
      },
      close: () => Promise.all([runner.stop(), sender.release()]),
    };
  };
}
