// One worker's stream, which leases it jobs as they become ready and as it has room.
import {
  onAbort,
  Wakeup,
  type CallContext,
  type ReceiveRunsRequest,
  type ReceiveRunsResponse,
  type Run,
} from '@entente/contracts';
import { isSuspect, suspectsOf, type Draft } from '../commit/draft.js';
import type { TasksDeps } from '../deps.js';
import { Access } from '../handlers/access.js';
import { withSteps } from '../handlers/wire.js';
import { lease, release } from '../model/jobs.js';
import type { Bulletin, JobTask, StoredEvent, StoredStep } from '../model/record.js';
import { PAGE_BYTES, readBeginnings } from '../sql/entries.js';
import { readLeased, readReady } from '../sql/records.js';
import { queueOf, toRun, workerOf, type Leases, type Presence } from './leases.js';

const LEASED_AT_ONCE = 256;
/** A worker that has missed a request may hang, so it is given no more until it speaks. */
const LIVELY_ROUNDS = 6;

export async function* receiveRuns(
  deps: TasksDeps,
  leases: Leases,
  requests: AsyncIterable<ReceiveRunsRequest>,
  context: CallContext,
): AsyncGenerator<ReceiveRunsResponse> {
  const iterator = requests[Symbol.asyncIterator]();
  const first = await iterator.next();
  if (first.done) return;
  const agent = new Access(context, { agent: first.value.agent }).identity('read');
  // Jobs from open mode go to whoever holds the name.
  const queues = [...new Set([queueOf(agent), queueOf({ ...agent, id: '' })])];
  const stream = new RunStream(deps, workerOf(agent, first.value.workerId), queues);
  const { notify } = stream.wakeup;
  let isOver = false;
  async function readRequests(): Promise<void> {
    for (let next = first; !next.done && !isOver; next = await iterator.next())
      stream.take(next.value);
  }
  const end = (): void => {
    isOver = true;
    notify();
  };
  void readRequests().then(end, end);
  leases.present.add(stream);
  const cleanUps = [
    deps.news.listen(stream.hear),
    onAbort(context.signal, end),
    onAbort(deps.stopping, notify),
  ];
  try {
    yield { runs: [], changed: [] };
    while (!isOver) {
      if (deps.stopping.aborted) throw deps.stoppingError();
      const response = await stream.next();
      if (response.runs.length + response.changed.length > 0) yield response;
      else await stream.wakeup.wait();
    }
  } finally {
    isOver = true;
    leases.present.delete(stream);
    for (const cleanUp of cleanUps) cleanUp();
  }
}

class RunStream implements Presence {
  readonly wakeup = new Wakeup();
  silentRounds = 0;
  readonly #queues: string[];
  readonly #suspectQueues: string[];
  /** The queues that may have jobs. */
  readonly #unread: Set<string>;
  readonly #changed = new Set<string>();
  #limit = 0;
  #sent = 0;
  #holding: string[] = [];
  #isToCheckHolding = false;
  /** The runs that were leased to it, but not held, at the last check. */
  #strays = new Set<string>();
  #suspectId = 0;

  constructor(
    private readonly deps: TasksDeps,
    readonly worker: string,
    queues: string[],
  ) {
    this.#suspectQueues = queues.map(suspectsOf);
    this.#queues = [...this.#suspectQueues, ...queues];
    this.#unread = new Set(this.#queues);
  }

  take({ limit, holding }: ReceiveRunsRequest): void {
    this.silentRounds = 0;
    this.#limit = limit;
    if (holding) this.#holding = holding.ids;
    if (holding) this.#isToCheckHolding = true;
    this.wakeup.notify();
  }

  readonly hear = (bulletin?: Bulletin): void => {
    const before = this.#unread.size + this.#changed.size;
    for (const queue of this.#queues)
      if (bulletin?.ready.includes(queue) ?? true) this.#unread.add(queue);
    for (const [worker, id] of bulletin?.changed ?? [])
      if (worker === this.worker) this.#changed.add(String(id));
    if (!bulletin) for (const id of this.#holding) this.#changed.add(id);
    if (this.#unread.size + this.#changed.size > before) this.wakeup.notify();
  };

  async next(): Promise<ReceiveRunsResponse> {
    if (this.#isToCheckHolding) await this.#releaseStrays();
    const wantsRuns =
      this.#unread.size > 0 && this.#limit > this.#sent && this.silentRounds < LIVELY_ROUNDS;
    const runs = wantsRuns ? await this.#leaseRuns() : [];
    const changed = [...this.#changed];
    this.#changed.clear();
    return { runs, changed };
  }

  /** A run can be lost on its way to the worker. One that is missing twice was not just slow. */
  async #releaseStrays(): Promise<void> {
    const { database, writer } = this.deps;
    this.#isToCheckHolding = false;
    const held = new Set(this.#holding);
    const nameOf = ({ id, job }: JobTask): string =>
      `${id} ${job.runs} ${job.sequence} ${job.worker}`;
    const leased = (await readLeased(database, this.worker)).map(({ task }) => task as JobTask);
    const strays = leased.filter(({ id }) => !held.has(String(id)));
    const earlier = this.#strays;
    this.#strays = new Set(strays.map(nameOf));
    const ids = strays.filter((task) => earlier.has(nameOf(task))).map(({ id }) => id);
    if (ids.length === 0) return;
    await writer.run(async (draft) => {
      for (const id of ids) {
        const task = (await draft.get(id)) as JobTask | undefined;
        if (task && earlier.has(nameOf(task))) await release(draft, task);
      }
    }, ids);
  }

  async #leaseRuns(): Promise<Run[]> {
    const { database, writer } = this.deps;
    const leased = await writer.run(async (draft) => {
      const tasks = await this.#lease(draft);
      return tasks.map((task) => ({
        run: toRun(task),
        id: task.id,
        lastStep: task.lastStep,
        receipt: task.receipt ?? task.job.request,
      }));
    });
    this.#sent += leased.length;
    const beginnings = await readBeginnings(
      database,
      leased.map(({ id }) => id),
    );
    return leased.map(({ run, id, lastStep, receipt }) => {
      const [request, ...steps] = beginnings.get(id) as [StoredEvent, ...StoredStep[]];
      // It is the same message in every run, so a handler may go by its id.
      const asSent = receipt && { id: receipt.messageId, acceptedAtMs: receipt.acceptedAtMs };
      return {
        ...run,
        message: { ...request.message!, ...asSent },
        news: withSteps(run.news!, steps, 0, lastStep),
      };
    });
  }

  async #lease(draft: Draft): Promise<JobTask[]> {
    const tasks: JobTask[] = [];
    let bytes = 0;
    for (const queue of this.#queues.filter((one) => this.#unread.has(one))) {
      const isForSuspects = this.#suspectQueues.includes(queue);
      if (isForSuspects && (await this.#holdsSuspect(draft))) continue;
      const free = Math.min(this.#limit - this.#sent, LEASED_AT_ONCE) - tasks.length;
      const room = isForSuspects ? Math.min(1, free) : free;
      if (room <= 0) break;
      // Rows that this commit has leased already are still found.
      const limit = room + draft.tally.runs;
      // Ahead of the query, so that news which comes during it is kept.
      this.#unread.delete(queue);
      const found = draft.admit(await readReady(draft.transaction, queue, limit)) as JobTask[];
      const ready = found.filter(({ job }) => job.state === 'JOB_STATE_READY' && !job.heldUntilMs);
      let taken = 0;
      for (; taken < Math.min(room, ready.length) && bytes < 4 * PAGE_BYTES; taken++) {
        const task = ready[taken]!;
        lease(draft, task, this.worker);
        tasks.push(task);
        bytes += task.bytes;
        if (isForSuspects) this.#suspectId = task.id;
      }
      if (found.length === limit || taken < ready.length) this.#unread.add(queue);
    }
    return tasks;
  }

  async #holdsSuspect(draft: Draft): Promise<boolean> {
    const job = this.#suspectId ? (await draft.get(this.#suspectId))?.job : undefined;
    return job?.worker === this.worker && isSuspect(job, draft.settings);
  }
}
