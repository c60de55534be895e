// The agent as a worker of jobs. A job's first run comes as mail, and takes that mail's slot. Its
// later runs come from the tasks service, and borrow slots from the dispatcher.
import { randomUUID } from 'node:crypto';
import { Batcher, RunStream } from '@entente/client';
import {
  envelopeBytes,
  refusalEnvelope,
  replyVerb,
  retrying,
  StatusError,
  taskOfLabel,
  type BeginResult,
  type CallOptions,
  type Envelope,
  type Mail,
  type ReceiveRunsResponse,
  type Run,
  type RunResult,
  type RunUpdate,
  type TasksClient,
} from '@entente/contracts';
import type { CallChains } from '../asking/call-chains.js';
import { reasonFor, reasonOf, RejectMessage, RetryMessage } from '../errors.js';
import type { Dispatcher } from '../handling/dispatcher.js';
import type { Handler, Routes } from '../handling/routes.js';
import { answerEnvelope, NO_REPLY } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import { causesOf, isOutage } from '../session/outages.js';
import type { Session } from '../session/session.js';
import { inSpan, markFailed, startConsumerSpan } from '../session/tracing.js';
import { retryDelayOf } from './function-step.js';
import { JobRun, type Ending, type RunHost } from './job-run.js';
import { createJob, FAILED_STEPS } from './job.js';
import type { JobHandler } from './types.js';

/** A run that finds no slot this soon goes back, since another worker may have one. */
const SLOT_WAIT_MS = 1000;
/** As in a rolling upgrade, another worker may have the handler that this one lacks. */
const UNHANDLED_PAUSE_MS = 1000;

export class JobWorker implements RunHost {
  readonly #workerId = randomUUID();
  readonly #jobs = new WeakMap<Handler, JobHandler>();
  /** By the id of the task. */
  readonly #held = new Map<string, JobRun>();
  readonly #begins: Batcher<Mail, BeginResult>;
  readonly #updates: Batcher<RunUpdate, RunResult>;
  readonly #stream: RunStream;
  /** News can overtake the answer that gives a job its first run. */
  readonly #earlyNews = new Set<string>();
  #beginning = 0;
  #hasJobs = false;
  #hasStarted = false;
  #isStopped = false;

  constructor(
    private readonly session: Session,
    client: TasksClient,
    private readonly routes: Routes,
    private readonly chains: CallChains,
    private readonly dispatcher: Dispatcher,
  ) {
    const worker = { agent: session.name, workerId: this.#workerId };
    const patiently = <T>(call: (options: CallOptions) => Promise<T>): Promise<T> =>
      retrying(session.closed, () => call({ signal: session.closed }));
    this.#begins = new Batcher(
      async (requests) =>
        (await session.call((call) => client.beginJobs({ ...worker, requests }, call))).results,
    );
    this.#updates = new Batcher(
      async (updates) =>
        (await patiently((call) => client.updateRuns({ ...worker, updates }, call))).results,
    );
    this.#stream = new RunStream(session, client, {
      workerId: this.#workerId,
      room: () => dispatcher.freeSlots,
      holding: () => [...this.#held.keys()],
      take: (response, isFirst) => this.#take(response, isFirst),
    });
  }

  add(selector: string, job: JobHandler): void {
    if (typeof job !== 'function') throw new TypeError(`the job for ${selector} is not a function`);
    this.routes.set(selector, this.handlerFor(job));
  }

  /** What the routes are to give for this job's mail. */
  handlerFor(job: JobHandler): Handler {
    const handler: Handler = (message) => this.#begin(message, job);
    this.#jobs.set(handler, job);
    this.dispatcher.selfReporting.add(handler);
    if (this.#hasStarted && !this.#hasJobs) this.#follow();
    this.#hasJobs = true;
    return handler;
  }

  start(): void {
    if (this.#hasJobs && !this.#hasStarted) this.#follow();
    this.#hasStarted = true;
  }

  /** Lets running steps finish, and hands back each job that has more to do. */
  drain(): void {
    this.#isStopped = true;
    for (const run of this.#held.values()) run.halt();
  }

  /** Tells running steps to stop, and hands each job back once they have. */
  stop(): void {
    this.#isStopped = true;
    for (const run of this.#held.values()) run.halt(stopping());
  }

  update(update: RunUpdate, bytes: number): Promise<RunResult> {
    const reply = update.finish?.reply;
    return this.#updates.add(update, bytes + (reply ? envelopeBytes(reply) : 0));
  }

  revive(run: JobRun): void {
    if (this.#held.has(run.run.id)) return run.lose(superseded());
    this.#hold(run);
    this.dispatcher.borrowSlot(() => run.drive().finally(() => this.#letGo(run)));
  }

  #follow(): void {
    this.dispatcher.onSlotsChanged = this.#stream.roomChanged;
    void this.#stream.follow();
  }

  /** The mail is acknowledged only after the first run, so a pool gives this worker none in its place. */
  async #begin(message: Message, job: JobHandler): Promise<typeof NO_REPLY> {
    const { mail } = message;
    this.#beginning++;
    try {
      const { run } = await this.#begins.add(mail, envelopeBytes(mail.envelope));
      if (!run) return NO_REPLY;
      const held = this.#hold(new JobRun(run, this, (error) => this.#failure(message, error)));
      if (this.#earlyNews.delete(run.id)) held.poll();
      return this.#run(held, message, job).then(() => NO_REPLY);
    } finally {
      if (--this.#beginning === 0) this.#earlyNews.clear();
    }
  }

  #take({ runs, changed }: ReceiveRunsResponse, isFirst: boolean): void {
    for (const run of runs) this.#resume(run);
    for (const id of isFirst ? this.#held.keys() : changed) {
      const run = this.#held.get(id);
      if (run) run.poll();
      else if (this.#beginning > 0) this.#earlyNews.add(id);
    }
  }

  #resume(given: Run): void {
    const message = new Message(given.message as Mail, given.crashes + 1);
    const run = this.#hold(new JobRun(given, this, (error) => this.#failure(message, error)));
    const handBack = (afterMs: number): void => {
      run.settle({ release: { afterMs, failure: '' } });
      void run.drive().finally(() => this.#letGo(run));
    };
    const handler =
      this.routes.find(message.mail.envelope, message.performative) ?? this.routes.fallback;
    const job = handler && this.#jobs.get(handler);
    if (!job || this.#isStopped) return handBack(job ? 0 : UNHANDLED_PAUSE_MS);
    const timer = setTimeout(() => withdraw() && handBack(0), SLOT_WAIT_MS);
    const withdraw = this.dispatcher.borrowSlot(() => {
      clearTimeout(timer);
      const span = startConsumerSpan(message.mail, this.session.name);
      if (!span) return this.#run(run, message, job);
      return inSpan(span, () =>
        this.#run(run, message, job, (error) => markFailed(span, error)),
      ).finally(() => span.end());
    });
  }

  #hold(run: JobRun): JobRun {
    this.#held.get(run.run.id)?.lose(superseded());
    this.#held.set(run.run.id, run);
    if (this.#isStopped) run.halt(stopping());
    return run;
  }

  #letGo(run: JobRun): void {
    if (this.#held.get(run.run.id) === run && !run.isUnderWay) this.#held.delete(run.run.id);
  }

  async #run(
    run: JobRun,
    message: Message,
    job: JobHandler,
    onError?: (error: unknown) => void,
  ): Promise<void> {
    const { envelope } = message.mail;
    // Only a task's deadline binds what the job asks, and only until the job has heard of it.
    const isBound = taskOfLabel(envelope.replyWith) === run.run.id;
    const handled: Envelope = {
      ...envelope,
      get replyByMs() {
        return isBound && !run.news.interruption ? envelope.replyByMs : 0;
      },
    };
    const call = async (): Promise<Ending> => {
      try {
        const result = await job(message, createJob(run, this.session.name));
        const { interruption, isInterruptionDue } = run.news;
        if (isInterruptionDue)
          this.session.report(
            new Error(
              `the job of the task ${run.run.id} did all of its work, though ${interruption!.message}`,
            ),
          );
        return this.#success(message, result);
      } catch (error) {
        onError?.(error);
        const isStopping = run.isHalted && !causesOf(error).some(failedStepOf);
        return isStopping
          ? { release: { afterMs: 0, failure: '' } }
          : this.#failure(message, error, run);
      }
    };
    try {
      if (!run.news.hasMore || (await run.catchUp()))
        if (!run.isHalted)
          this.chains.run(handled, () => void call().then((ending) => run.settle(ending)));
      await run.drive();
    } finally {
      this.chains.end(handled);
      this.#letGo(run);
    }
  }

  #success({ mail, addressing }: Message, result: unknown): Ending {
    // As with any handler, mail that many get is answered only by what says something.
    const isSilent = result === NO_REPLY || (result === undefined && addressing !== 'direct');
    const answer = isSilent ? undefined : result;
    const reply = answerEnvelope(
      mail.envelope,
      this.session.name,
      replyVerb(mail.envelope),
      answer,
    );
    return { finish: { reply, isSilent, failedStep: '' } };
  }

  #failure(message: Message, error: unknown, run?: JobRun): Ending {
    const { mail, performative } = message;
    const { session } = this;
    const failedStep = causesOf(error).map(failedStepOf).find(Boolean) ?? '';
    if (run && !failedStep && (error instanceof RetryMessage || isOutage(error))) {
      const failure = isOutage(error) ? '' : reasonOf(error);
      return { release: { afterMs: retryDelayOf(error, run.run.crashes), failure } };
    }
    // Its task has ended already, so no asker hears that a step which compensates has failed.
    const interruption = run?.news.interruption;
    const isUnheard = interruption
      ? !causesOf(error).some((one) => reasonOf(one) === interruption.message)
      : !mail.envelope.replyWith;
    if (isUnheard && (interruption || !(error instanceof RejectMessage)))
      session.report(
        new Error(`the job for ${performative} ${mail.id} has failed: ${reasonOf(error)}`, {
          cause: error,
        }),
      );
    const reason = isUnheard || interruption ? reasonOf(error) : reasonFor(session, message, error);
    const reply = refusalEnvelope(mail.envelope, 'error', session.name, reason);
    return { finish: { reply, isSilent: false, failedStep } };
  }
}

function failedStepOf(error: unknown): string | undefined {
  return FAILED_STEPS.get(error as object);
}

function stopping(): StatusError {
  return new StatusError('CANCELLED', 'the agent is stopping');
}

function superseded(): StatusError {
  return new StatusError('ABORTED', 'a later run has taken over the job');
}
