// Jobs with every kind of step, served by pools of processes that are killed at each of those steps.
import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { EventEmitter, once, setMaxListeners } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { connect, type Agent, type Draft, type Message, type Task } from '@entente/agent';
import { finishesWithin, pause, retrying } from '@entente/contracts';
import { buildSync } from 'esbuild';
import type { Deployment } from '../support/deployment.js';
import { childVariables } from '../support/replica.js';
import type { RunJob } from './history.js';
import { KILL_POINTS, SENDING_STEPS, STEPS } from './job-plan.js';
import type { Order, Report, Work } from './job-plan.js';
import type { Random } from './random.js';
import type { Scene } from './senders.js';

const SOURCE = fileURLToPath(new URL('job-agent.ts', import.meta.url));
const BUILT_SDK = new URL('../../dist/agent.js', import.meta.url).href;
const POOLS = ['coordinator', 'coordinator', 'worker', 'worker'];
const AT_ONCE = 12;
const PAUSE_MS = 200;
/** Longer than a silent worker keeps its jobs. */
const FREEZE_MS = 15_000;
const SETTLE_TIMEOUT_MS = 120_000;

export class JobLoad {
  readonly #folder = mkdtempSync(join(tmpdir(), 'entente-jobs-'));
  readonly #program = join(this.#folder, 'agent.mjs');
  readonly #stopping = new AbortController();
  readonly #processes = new Set<ChildProcess>();
  /** `ready`; a step's name when a job first begins it; and a job's key when plain mail answers it. */
  readonly #events = new EventEmitter();
  readonly #begun = new Set<string>();
  readonly #agents: Agent[] = [];
  #customer!: Agent;
  #ordering: Promise<unknown> = Promise.resolve();
  #failure: Error | undefined;
  #stepsAwaited = 0;

  constructor(
    private readonly scene: Scene,
    private readonly access: Deployment['access'],
    private readonly random: Random,
  ) {}

  async start(): Promise<void> {
    // Once, since tsx would slow each of the many starts.
    buildSync({ entryPoints: [SOURCE], outfile: this.#program });
    setMaxListeners(2 * AT_ONCE, this.#stopping.signal);
    const { jobs, jobMail } = this.scene.history;
    const record = ({ id, content }: Message<Work>): void =>
      void jobMail.push({ job: content.key, step: content.step, messageId: id });
    (await this.#connect('ledger')).on('tell', record);
    (await this.#connect('courier')).bid<Work>((call) => {
      record(call);
      return { bid: 1, perform: () => randomUUID() };
    });
    this.#customer = (await this.#connect('customer')).on('*', (reply) => {
      const job = jobs.find(({ key }) => key === reply.inReplyTo);
      job?.endings.push({ identity: reply.id, result: resultOf(reply) });
      if (job) this.#events.emit(job.key);
    });
    await Promise.all(this.#agents.map((agent) => agent.start()));
    for (const name of POOLS) {
      void this.#keepRunning(name);
      await once(this.#events, 'ready', { signal: AbortSignal.timeout(SETTLE_TIMEOUT_MS) });
    }
    this.#ordering = Promise.all(Array.from({ length: AT_ONCE }, () => this.#keepOrdering())).catch(
      (error: Error) => (this.#failure ??= error),
    );
  }

  /** Resolves as a job begins a step, which is a different one each time. */
  async nextStep(): Promise<void> {
    const step = STEPS[this.#stepsAwaited++ % STEPS.length]!;
    await once(this.#events, step, { signal: AbortSignal.timeout(SETTLE_TIMEOUT_MS) });
  }

  /** Gives the last jobs time to end, and then asks for each task again by its key. */
  async finish(): Promise<void> {
    await finishesWithin(SETTLE_TIMEOUT_MS, this.#ordering);
    if (this.#failure) throw this.#failure;
    const ended = this.scene.history.jobs.filter((job) => !job.isPlain && job.endings.length > 0);
    for (const job of ended) {
      const { id } = await this.#startTask(job);
      const task = await this.#customer.tasks.get(id);
      job.endings.push(endingOf(task, task.message));
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    for (const child of this.#processes) child.kill('SIGKILL');
    await Promise.all(this.#agents.map((agent) => agent.close({ graceMs: 0 })));
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }

  async #connect(name: string): Promise<Agent> {
    const agent = await connect({ ...this.access, name, register: false, onError: () => {} });
    this.#agents.push(agent);
    return agent;
  }

  /** The first jobs have one kill point each, so that even a short run has them all. */
  async #keepOrdering(): Promise<void> {
    const { history, finishing } = this.scene;
    const { jobs } = history;
    for (; !finishing.aborted || jobs.length < KILL_POINTS.length; await pause(PAUSE_MS)) {
      const killPoint =
        KILL_POINTS[jobs.length] ??
        (this.random.oneIn(40) ? this.random.pick(KILL_POINTS) : undefined);
      const isPlain = jobs.length % 4 === 3 && !/approve|paid/.test(killPoint ?? '');
      const key = `job-${jobs.length}`;
      const job: RunJob = { key, isPlain, killPoint, sendingSteps: SENDING_STEPS, endings: [] };
      jobs.push(job);
      await (isPlain ? this.#orderByMail(job) : this.#orderByTask(job));
    }
  }

  async #orderByMail(job: RunJob): Promise<void> {
    const message = { ...requestFor(job), replyWith: job.key };
    const send = (): Promise<unknown> => this.#customer.send(message, { idempotencyKey: job.key });
    await Promise.all([once(this.#events, job.key), retrying(this.#stopping.signal, send)]);
  }

  async #orderByTask(job: RunJob): Promise<void> {
    const task = await this.#startTask(job);
    for await (const { kind, message } of task.updates({ signal: this.#stopping.signal })) {
      if (kind === 'ended') job.endings.push(endingOf(task, message));
      if (kind !== 'question') continue;
      await task.answer(randomUUID());
      await task.signal('paid', randomUUID());
    }
  }

  #startTask(job: RunJob): Promise<Task> {
    return retrying(this.#stopping.signal, () =>
      this.#customer.tasks.start(requestFor(job), { key: job.key }),
    );
  }

  /** A process may fail to connect while the platform is away. Once it has, only a kill may end it. */
  async #keepRunning(name: string): Promise<void> {
    while (!this.#stopping.signal.aborted) {
      const args = [this.#program, name, JSON.stringify(this.access), this.#folder, BUILT_SDK];
      const child = spawn(process.execPath, args, { env: childVariables({}) });
      this.#processes.add(child);
      let [isReady, stderr] = [false, ''];
      child.stderr
        .setEncoding('utf8')
        .on('data', (text) => (stderr = (stderr + text).slice(-2000)));
      createInterface(child.stdout).on('line', (line) => {
        const report = JSON.parse(line) as Report;
        isReady ||= report.kind === 'ready';
        this.#take(report, child);
      });
      await once(child, 'close');
      this.#processes.delete(child);
      if (isReady && child.signalCode !== 'SIGKILL')
        this.#failure ??= new Error(`a ${name} ended by itself: ${stderr}`);
    }
  }

  #take(report: Report, child: ChildProcess): void {
    const { history } = this.scene;
    if (report.kind === 'ready') this.#events.emit('ready');
    else if (report.kind === 'mail') history.jobMail.push(report);
    else if (report.kind === 'outcome') history.stepOutcomes.push(report);
    else if (report.kind === 'kill') {
      history.killPoints.push(report.point);
      if (report.signal === 'SIGSTOP') setTimeout(() => child.kill('SIGCONT'), FREEZE_MS).unref();
    } else if (!this.#begun.has(`${report.job} ${report.step}`)) {
      this.#begun.add(`${report.job} ${report.step}`);
      this.#events.emit(report.step);
    }
  }
}

function requestFor({ key, isPlain, killPoint }: Order): Draft {
  return { performative: 'request', receiver: 'coordinator', content: { key, isPlain, killPoint } };
}

function endingOf({ id, state }: Task, reply: Message | undefined): RunJob['endings'][number] {
  return { identity: `task ${id} ${state} ${reply?.id}`, result: reply ? resultOf(reply) : '' };
}

/** A refusal has no content, and is shown whole. */
function resultOf(reply: Message): string {
  return reply.text || reply.toString();
}
