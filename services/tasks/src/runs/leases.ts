// A worker's leases last while a replica vouches for it. Their time is counted in rounds that
// succeeded, so neither a wrong clock nor an outage of the store can end one.
import { checkName, nameKey, type Run } from '@entente/contracts';
import type { TasksDeps } from '../deps.js';
import { toNews } from '../handlers/wire.js';
import { release } from '../model/jobs.js';
import type { JobTask } from '../model/record.js';
import { digest } from '../sql/encoding.js';
import { readLeased } from '../sql/records.js';
import { readLessees, vouchFor } from '../sql/workers.js';

export const ROUND_MS = 500;
/** A worker that is connected, but has said nothing for this many rounds, is taken to hang. */
const SILENT_ROUNDS = 20;
const LAPSE_ROUNDS = 5;
/** With no other worker to take its jobs, one that was only slow may as well go on. */
const LONE_LAPSE_ROUNDS = 240;

/** A worker's stream on this replica. */
export interface Presence {
  worker: string;
  /** Since its last request. */
  silentRounds: number;
}

export function queueOf({ name, id }: { name: string; id: string }): string {
  return digest(nameKey(name), id);
}

/** It begins with its queue, which keeps one agent's ids from meaning anything to another. */
export function workerOf(agent: { name: string; id: string }, workerId: string): string {
  checkName('the worker id', workerId);
  return `${queueOf(agent)} ${digest(workerId)}`;
}

/** With no steps yet, which whoever has read them adds. */
export function toRun(task: JobTask): Run {
  const { runs, progress = null, crashes } = task.job;
  const news = { ...toNews(task), hasMore: task.lastStep > 0 };
  return {
    id: String(task.id),
    number: runs,
    message: null,
    key: task.seed!,
    news,
    progress,
    crashes,
    keptThrough: task.keptThrough ?? 0,
  };
}

export class Leases {
  readonly present = new Set<Presence>();
  #seen = new Map<string, { beat: string | null; rounds: number }>();

  constructor(private readonly deps: Pick<TasksDeps, 'database' | 'writer'>) {}

  /** Vouches for the workers that are here, and takes the jobs of those for whom nobody does. */
  readonly round = async (): Promise<void> => {
    const { database } = this.deps;
    const seenBefore = this.#seen;
    this.#seen = new Map();
    const alive = new Set<string>();
    for (const presence of this.present)
      if (++presence.silentRounds <= SILENT_ROUNDS) alive.add(presence.worker);
    const lessees = await readLessees(database);
    const here = lessees.map(({ id }) => id).filter((id) => alive.has(id));
    // In one order, so that replicas cannot deadlock.
    if (here.length > 0) await database.transaction((one) => vouchFor(one, here.sort()));
    const servedQueues = new Set([...alive].map(queueIn));
    for (const { id, beat } of lessees.filter(({ id }) => !alive.has(id))) {
      const before = seenBefore.get(id);
      const rounds = before?.beat === beat ? before.rounds + 1 : 0;
      if (rounds < (servedQueues.has(queueIn(id)) ? LAPSE_ROUNDS : LONE_LAPSE_ROUNDS))
        this.#seen.set(id, { beat, rounds });
      else await this.#takeJobsOf(id);
    }
  };

  #takeJobsOf(worker: string): Promise<void> {
    return this.deps.writer.run(async (draft) => {
      for (const task of draft.admit(await readLeased(draft.transaction, worker)))
        if (task.job?.worker === worker) await release(draft, task as JobTask, 'its worker died');
    });
  }
}

function queueIn(worker: string): string {
  return worker.split(' ')[0]!;
}
