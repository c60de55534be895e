// One run of a job's handler. The handler's calls become actions, which a loop sends to the platform
// one update at a time. Outcomes are handed back singly and in the order in which they were stored,
// so a race has the same winner in every run.
import {
  hasCode,
  shown,
  StatusError,
  toStatusError,
  Wakeup,
  type Envelope,
  type Finish,
  type ProgressMark,
  type Release,
  type Run,
  type RunAction,
  type RunNews,
  type RunResult,
  type RunUpdate,
  type Step,
  type StepKind,
  type StepStart,
} from '@entente/contracts';
import { Refusal } from '../errors.js';
import { activeTraceparent } from '../session/tracing.js';
import { fromStepError, toStepError } from './stored-errors.js';

/** What a run needs of the worker that has it. */
export interface RunHost {
  /** Rejects only with the update's fault, or once the agent has closed. */
  update(update: RunUpdate, bytes: number): Promise<RunResult>;
  /** Calls `drive` again once there is a slot, as the handler has gone on after its run was over. */
  revive(run: JobRun): void;
}

export type Ending = { finish: Finish } | { release: Release } | { suspend: true };

interface Waiter {
  kind: StepKind;
  resolve: (step: Step) => void;
  reject: (error: Error) => void;
}

interface Queued {
  action: RunAction;
  bytes: number;
  onStored?: () => void;
}

const UPDATE_BYTES = 256 * 1024;
/** A send mostly ends within moments, which is not worth a second run. */
const LINGER_MS = 1000;

export class JobRun {
  /** The highest number of the steps whose outcomes the handler has been given. */
  after = 0;
  readonly aborter = new AbortController();
  /** Of the functions that are running. */
  readonly running = new Set<AbortController>();
  /** By name: how to go on with each function that waits to be tried again, and after which failure. */
  readonly parked = new Map<string, { failures: number; resume: () => void }>();
  news: RunNews;
  /** No step begins any more, as the agent is stopping, the lease is lost or there is no room. */
  isHalted = false;
  /** The handler has come to a step that did not begin, so it is not done even if it returns. */
  #hasSkippedStep = false;
  readonly #wakeup = new Wakeup();
  readonly #ended = new Map<string, Step>();
  readonly #names = new Set<string>();
  readonly #waiters = new Map<string, Waiter>();
  /** The outcomes that have a waiter, latest first. */
  readonly #deliverable: Step[] = [];
  readonly #queue: Queued[] = [];
  /** New steps, which wait until the handler has come to all those that a retry has kept. */
  readonly #heldBack: (() => void)[] = [];
  #progress: ProgressMark = { after: 0, count: 0 };
  #cursor = 0;
  #sequence = 0;
  #notices = 0;
  #traceparent = '';
  #hasNews = false;
  /** Actions go one at a time, to find which of them the platform refuses. */
  #isCareful = false;
  #lingerTimer: NodeJS.Timeout | undefined;
  #mayLinger = true;
  #outcome: Ending | undefined;
  #state: 'driving' | 'suspended' | 'over' = 'driving';

  /** @param failure Makes the reply for an error. */
  constructor(
    readonly run: Run,
    private readonly host: RunHost,
    private readonly failure: (error: unknown) => Ending,
  ) {
    this.news = run.news!;
    this.#take(this.news);
  }

  /** Whether it holds its lease, or is about to take it again. */
  get isUnderWay(): boolean {
    return this.#state === 'driving';
  }

  /** Reads the rest of the steps that have ended, which the handler must not take for new ones. */
  async catchUp(): Promise<boolean> {
    while (this.news.hasMore && this.#state === 'driving') await this.#update();
    return this.#state === 'driving';
  }

  /** Resolves once the run has given up its lease, or lost it and its functions have ended. */
  async drive(): Promise<void> {
    while (this.#state === 'driving') {
      // The handler goes as far as it can with what it has been given.
      await new Promise(setImmediate);
      if (!this.news.hasMore && (this.#deliver() || this.#resumeParked())) continue;
      if (this.run.keptThrough && !this.news.hasMore) this.#checkKeptSteps();
      const ending = this.#ending();
      if (ending || this.#queue.length > 0 || this.#hasNews) await this.#update(ending);
      else await this.#wakeup.wait();
    }
    clearTimeout(this.#lingerTimer);
    while (this.running.size > 0) await this.#wakeup.wait();
  }

  /** Something has happened that the loop must see. */
  notify(): void {
    this.#notices++;
    this.#wakeup.notify();
    if (this.#state !== 'suspended' || this.isHalted) return;
    // It had been awaiting something else than a step, beside a wait that it has no more use for.
    this.#state = 'driving';
    this.#hasNews = true;
    this.host.revive(this);
  }

  /** The platform has news. */
  poll(): void {
    this.#hasNews = true;
    this.#wakeup.notify();
  }

  /** The handler has returned or thrown. */
  settle(outcome: Ending): void {
    this.#outcome = outcome;
    this.notify();
  }

  /** It begins no more steps. Given a reason, it also interrupts those that are running. */
  halt(reason?: StatusError): void {
    this.isHalted = true;
    if (reason) this.#abortAll(reason);
    this.#wakeup.notify();
  }

  /** Another run has the job, so nothing more of this one is stored. */
  lose(reason: StatusError): void {
    this.#state = 'over';
    this.halt(reason);
  }

  /** Claims a step's name. `begin` is called unless the step has ended in an earlier run. */
  waitFor(name: string, kind: StepKind, begin: () => void): Promise<Step> {
    if (this.#names.has(name))
      throw new Refusal(
        `the step name ${shown(name)} has been used before in this job; give each step a name of its own`,
      );
    this.#names.add(name);
    this.#traceparent ||= activeTraceparent();
    return new Promise((resolve, reject) => {
      this.#waiters.set(name, { kind, resolve, reject });
      const known = this.#ended.get(name);
      if (known) this.#makeDeliverable(known);
      else if (this.#unmetStep()) this.#heldBack.push(begin);
      else if (this.isHalted) this.#hasSkippedStep ||= !this.#outcome;
      else if (!this.#outcome) begin();
      this.notify();
    });
  }

  stepStart(name: string, kind: StepKind, fields: Partial<StepStart> = {}): StepStart {
    return { name, kind, envelope: null, after: this.after, elapsedMs: 0, ...fields };
  }

  act(action: RunAction, bytes = 0, onStored?: () => void): void {
    this.#queue.push({ action, bytes, onStored });
    this.notify();
  }

  progress(envelope: Envelope, bytes: number): Promise<void> {
    const { after, count } = this.#progress;
    const mark = (this.#progress = {
      after: this.after,
      count: after === this.after ? count + 1 : 1,
    });
    const stored = this.run.progress;
    const isRepeat = stored && (mark.after - stored.after || mark.count - stored.count) <= 0;
    if (isRepeat || this.#state === 'over') return Promise.resolve();
    return new Promise((resolve) => this.act({ progress: { envelope, mark } }, bytes, resolve));
  }

  #unmetStep(): Step | undefined {
    for (const step of this.#ended.values()) {
      if (step.number > this.run.keptThrough) break;
      if (!this.#waiters.has(step.name)) return step;
    }
    return undefined;
  }

  /** A kept step that the handler passes over was in a `catch`, and may have undone those before it. */
  #checkKeptSteps(): void {
    const [unmet, begins] = [this.#unmetStep(), this.#heldBack.splice(0)];
    if (unmet && (this.#outcome ? isSuccess(this.#outcome) : begins.length > 0))
      this.#outcome = this.failure(
        new Refusal(
          `the job cannot be retried, as it now passes over the step ${shown(unmet.name)}, which may have undone earlier ones`,
        ),
      );
    if (!this.isHalted && !this.#outcome) for (const begin of begins) begin();
  }

  #makeDeliverable(step: Step): void {
    const at = this.#deliverable.findLastIndex(({ number }) => number > step.number);
    this.#deliverable.splice(at + 1, 0, step);
  }

  #deliver(): boolean {
    const step = this.#outcome ? undefined : this.#deliverable.pop();
    if (!step) return false;
    const { kind, resolve, reject } = this.#takeWaiter(step.name)!;
    this.after = Math.max(this.after, step.number);
    if (kind === step.kind) resolve(step);
    else reject(new Refusal(`the step ${shown(step.name)} was stored as another kind of step`));
    return true;
  }

  #takeWaiter(name: string): Waiter | undefined {
    const waiter = this.#waiters.get(name);
    this.#waiters.delete(name);
    this.#ended.delete(name);
    this.parked.delete(name);
    return waiter;
  }

  #resumeParked(): boolean {
    for (const { name, failures, untilMs } of this.parked.size > 0 ? this.news.retries : []) {
      const parked = this.parked.get(name);
      if (!parked || untilMs || failures < parked.failures || this.isHalted || this.#outcome)
        continue;
      this.parked.delete(name);
      parked.resume();
      return true;
    }
    return false;
  }

  #isOpen(name: string): boolean {
    return this.#waiters.has(name) && !this.#ended.has(name);
  }

  /** How the run ends with its next update, if it does. */
  #ending(): Ending | undefined {
    if (this.running.size > 0 || this.news.hasMore) return undefined;
    if (this.#outcome && !this.#hasSkippedStep) return this.#lingers() ? undefined : this.#outcome;
    // Whatever the handler awaits, it goes on once these are stored.
    if (this.#queue.some(({ action }) => !action.start && !action.end?.retryAfterMs))
      return undefined;
    if (this.isHalted) return { release: { afterMs: 0, failure: '' } };
    return this.#waiters.size === 0 || this.#lingers() ? undefined : { suspend: true };
  }

  /** Whether to wait a little for the receipt of a send. */
  #lingers(): boolean {
    const isSending = [...this.#waiters].some(
      ([name, { kind }]) => kind === 'STEP_KIND_SEND' && this.#isOpen(name),
    );
    if (!isSending || !this.#mayLinger || this.isHalted) return false;
    this.#lingerTimer ??= setTimeout(() => {
      this.#mayLinger = false;
      this.#wakeup.notify();
    }, LINGER_MS);
    return true;
  }

  async #update(wanted?: Ending): Promise<void> {
    let [count, bytes] = [0, 0];
    for (const next of this.#queue) {
      if (count > 0 && (this.#isCareful || bytes + next.bytes > UPDATE_BYTES)) break;
      count++;
      bytes += next.bytes;
    }
    // A step may have ended while its start was queued, and the cursor is past it by now.
    const sent = this.#queue
      .splice(0, count)
      .filter(({ action: { start } }) => !start || this.#isOpen(start.name));
    const isAlone = count > 0 && (this.#isCareful || bytes > UPDATE_BYTES);
    const ending = this.#queue.length > 0 || isAlone ? undefined : wanted;
    const update: RunUpdate = {
      ...{ id: this.run.id, run: this.run.number, sequence: this.#sequence + 1 },
      ...{ cursor: this.#cursor, traceparent: this.#traceparent, awaited: [...this.parked.keys()] },
      actions: sent.map(({ action }) => action),
      ...ending,
    };
    const notices = this.#notices;
    this.#hasNews = false;
    try {
      const { news, isOver } = await this.host.update(update, bytes);
      this.#sequence++;
      if (!isOver) this.#take(news!);
      else if (!update.suspend) this.#state = 'over';
      // If the handler has gone on meanwhile, the next update takes the lease again.
      else if (this.#notices === notices && this.isUnderWay) this.#state = 'suspended';
      else this.#hasNews = true;
      for (const { onStored } of sent) onStored?.();
    } catch (error) {
      this.#onFault(toStatusError(error), sent, ending);
    }
  }

  #onFault(fault: StatusError, sent: Queued[], ending: Ending | undefined): void {
    if (!hasCode(fault, 'INVALID_ARGUMENT', 'RESOURCE_EXHAUSTED')) return this.lose(fault);
    const [only] = sent;
    if (sent.length + (ending ? 1 : 0) > 1) {
      this.#isCareful = true;
      this.#queue.unshift(...sent);
    } else if (!only) {
      const isFailure =
        ending && 'finish' in ending && ending.finish.reply?.performative === 'error';
      if (ending && !isFailure)
        this.#outcome = this.failure(new Refusal(`the reply was refused: ${fault.message}`));
      else this.lose(fault);
    } else if (only.action.end && !only.action.end.error) {
      this.act({ end: { step: only.action.end.step, value: null, error: toStepError(fault) } });
    } else {
      only.onStored?.();
      const { start, end } = only.action;
      const step = start?.kind === 'STEP_KIND_FUNCTION' ? undefined : (start ?? end?.step);
      if (step) this.#takeWaiter(step.name)?.reject(fault);
    }
  }

  #take(news: RunNews): void {
    const isInterrupted =
      news.interruption && (!this.aborter.signal.aborted || news.isInterruptionDue);
    this.news = { ...news, steps: [] };
    this.#hasNews ||= news.hasMore;
    this.isHalted ||= news.lacksRoom;
    for (const step of news.steps) {
      this.#cursor = step.number;
      if (this.#ended.has(step.name)) continue;
      this.#ended.set(step.name, step);
      if (this.#waiters.has(step.name)) this.#makeDeliverable(step);
    }
    if (isInterrupted) this.#abortAll(fromStepError(news.interruption!));
  }

  #abortAll(reason: Error): void {
    for (const aborter of [this.aborter, ...this.running]) aborter.abort(reason);
  }
}

function isSuccess(ending: Ending): boolean {
  return 'finish' in ending && ending.finish.reply?.performative !== 'error';
}
