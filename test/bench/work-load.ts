// Questions and jobs, the same for Entente and for a job queue.
import { Wakeup } from '@entente/contracts';
import { numbered } from './load.js';
import { median } from './report.js';

/** Each pair has one question under way at a time. Its answer is its own text. */
export interface Pairs {
  asks: ((text: string) => Promise<string>)[];
  close(): Promise<unknown>;
}

/** Workers that take jobs from one queue. */
export interface Workers {
  add(texts: string[]): Promise<unknown>;
  /** Resolves once the store knows that every job is done. */
  drained(): Promise<unknown>;
  close(): Promise<unknown>;
}

export type StartWorkers = (count: number, onJob: (text: string) => void) => Promise<Workers>;

export interface AskResult {
  count: number;
  perSecond: number;
  medianMs: number;
}

const ADDED_AT_ONCE = 250;
const MAX_JOBS_WAITING = 1000;

/** Fails on a wrong answer. */
export async function askFor(
  durationMs: number,
  { asks }: Pick<Pairs, 'asks'>,
): Promise<AskResult> {
  const times: number[] = [];
  const startedMs = performance.now();
  let asked = 0;
  await Promise.all(
    asks.map(async (ask) => {
      for (let atMs; (atMs = performance.now()) < startedMs + durationMs;) {
        const text = numbered(asked++);
        if ((await ask(text)) !== text) throw new Error('a question got the answer to another');
        times.push(performance.now() - atMs);
      }
    }),
  );
  const perSecond = (1000 * asked) / (performance.now() - startedMs);
  return { count: asked, perSecond, medianMs: median(times) };
}

/** Jobs a second, from the first that is added until all are done. Fails if one runs twice. */
export async function workFor(
  durationMs: number,
  workerCount: number,
  start: StartWorkers,
): Promise<number> {
  const done = new Set<number>();
  const progress = new Wakeup();
  let runs = 0;
  let added = 0;
  const workers = await start(workerCount, (text) => {
    done.add(parseInt(text));
    runs++;
    if (done.size % ADDED_AT_ONCE === 0) progress.notify();
  });
  try {
    const startedMs = performance.now();
    while (performance.now() < startedMs + durationMs) {
      if (added - done.size >= MAX_JOBS_WAITING) await progress.wait();
      else await workers.add(Array.from({ length: ADDED_AT_ONCE }, () => numbered(added++)));
    }
    while (done.size < added) await progress.wait();
    await workers.drained();
    if (runs > added) throw new Error(`${added} jobs ran ${runs} times`);
    return (1000 * added) / (performance.now() - startedMs);
  } finally {
    await workers.close();
  }
}
