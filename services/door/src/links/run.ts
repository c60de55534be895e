// One run of a link's job. A relay does one thing at a time, so its updates simply take turns.
import {
  envelopeBytes,
  hasCode,
  pages,
  retrying,
  StatusError,
  type Envelope,
  type Mail,
  type Run,
  type RunNews,
  type RunUpdate,
  type Step,
  type StatusCode,
  type StepStart,
  type TasksClient,
} from '@entente/contracts';
import { headOf } from './memory.js';

export interface Worker {
  tasks: TasksClient;
  agent: string;
  workerId: string;
}

export class LinkRun {
  /** Those that have ended, by name. Of an answer there is only its size. */
  readonly steps = new Map<string, Pick<Step, 'value' | 'error'> & { bytes: number }>();
  /** It has finished its job, or left it to wait for an answer. */
  isAtRest = false;
  /** Of its request. */
  readonly bytes: number;
  /** The request, without its content and parameters. */
  readonly mail: Mail;
  readonly #ending = new AbortController();
  readonly #halted = new AbortController();
  #news!: RunNews;
  #lastUpdate: Promise<unknown> = Promise.resolve();
  #progress: Run['progress'];
  #sequence = 0;
  #cursor = 0;
  #isOver = false;

  constructor(
    private readonly worker: Worker,
    readonly run: Run,
    mail: Mail,
  ) {
    this.bytes = envelopeBytes(mail.envelope);
    this.mail = headOf(mail);
    run.message = null;
    this.#progress = run.progress;
    this.#take(run.news!);
  }

  /** Aborts when the task is cancelled or overdue, and when the run is to stop. */
  get ending(): AbortSignal {
    return this.#ending.signal;
  }

  /** Aborts when nothing more of this run counts. */
  get halted(): AbortSignal {
    return this.#halted.signal;
  }

  /** The task has been cancelled, or has passed its deadline. */
  get isInterrupted(): boolean {
    return Boolean(this.#news.interruption);
  }

  /** Asks it to stop, and to leave the job to another run. */
  end(): void {
    this.#ending.abort();
  }

  halt(): void {
    this.#ending.abort();
    this.#halted.abort();
  }

  async catchUp(): Promise<void> {
    while (this.#news.hasMore && !this.#isOver) await this.#update({});
  }

  /** Reads the request back from the tasks service, or the answer that has ended a step. */
  read(step?: string): Promise<Envelope> {
    const { tasks, agent } = this.worker;
    const { ending: signal, run } = this;
    const terms = { actor: { agent }, id: run.id };
    return retrying(signal, async () => {
      for await (const { events, steps } of pages((pageToken) =>
        tasks.getTaskHistory({ ...terms, pageToken }, { signal }),
      )) {
        const found = step
          ? steps.find(({ name }) => name === step)?.messages[0]
          : events[0]!.message;
        if (found) return found.envelope!;
      }
      throw new StatusError('NOT_FOUND', 'its task no longer has the message');
    });
  }

  /** The tasks service has news. */
  poll(): void {
    this.#update({}).catch(() => {});
  }

  async store(name: string, value: unknown): Promise<void> {
    const step = stepStart(name, 'STEP_KIND_FUNCTION', null);
    const json = JSON.stringify(value);
    await this.#update({ actions: [{ end: { step, value: { json, bare: false } } }] });
    await this.catchUp();
    const { error } = this.steps.get(name) ?? {};
    if (error) throw new StatusError('RESOURCE_EXHAUSTED', error.message);
  }

  /** @param digest Tells this report from the one before, which an earlier run may have made. */
  async progress(envelope: Envelope, digest: number): Promise<void> {
    if (digest === this.#progress?.count) return;
    const mark = (this.#progress = { after: (this.#progress?.after ?? 0) + 1, count: digest });
    await this.#update({ actions: [{ progress: { envelope, mark } }] }).catch((error: unknown) => {
      // The work matters more than the news of it.
      if (!isRefused(error)) throw error;
    });
  }

  /** Ends the run, unless the question's step has ended already. */
  async askBack(name: string, question: Envelope): Promise<void> {
    await this.#update({ actions: [{ start: stepStart(name, 'STEP_KIND_ASK_BACK', question) }] });
    while (!this.steps.has(name) && !this.#isOver) await this.#update({ suspend: true });
    this.isAtRest = this.#isOver;
  }

  async finish(reply: Envelope): Promise<void> {
    await this.#update({ finish: { reply, failedStep: '', isSilent: false } });
    this.isAtRest = true;
  }

  /** @param failure Makes the run count as a crash. */
  async release(afterMs: number, failure: string): Promise<void> {
    await this.#update({ release: { afterMs, failure } });
  }

  #update(fields: Partial<RunUpdate>): Promise<void> {
    const update = this.#lastUpdate.then(() => this.#send(fields));
    this.#lastUpdate = update.catch(() => {});
    return update;
  }

  async #send(fields: Partial<RunUpdate>): Promise<void> {
    // A further update would take the lease again.
    if (this.#isOver) return;
    const { tasks, ...worker } = this.worker;
    const { halted: signal } = this;
    signal.throwIfAborted();
    const update: RunUpdate = {
      ...{ id: this.run.id, run: this.run.number, sequence: this.#sequence + 1 },
      ...{ cursor: this.#cursor, actions: [], awaited: [], traceparent: '', ...fields },
    };
    const { news, isOver } = await retrying(signal, async () => {
      const { results } = await tasks.updateRuns({ ...worker, updates: [update] }, { signal });
      const { fault } = results[0]!;
      if (fault?.code === 'ABORTED') this.halt();
      if (fault) throw new StatusError(fault.code as StatusCode, fault.message);
      return results[0]!;
    });
    this.#sequence++;
    this.#isOver = isOver;
    if (news) this.#take(news);
  }

  #take(news: RunNews): void {
    this.#news = news;
    for (const { name, number, value, error, messages } of news.steps.splice(0)) {
      const bytes = messages[0] ? envelopeBytes(messages[0].envelope!) : 0;
      this.steps.set(name, { value, error, bytes });
      this.#cursor = number;
    }
    if (news.interruption) this.#ending.abort();
  }
}

/** The platform does not take what the agent has said, as it is too large or ill-formed. */
export function isRefused(error: unknown): boolean {
  return hasCode(error, 'INVALID_ARGUMENT', 'RESOURCE_EXHAUSTED');
}

function stepStart(name: string, kind: StepStart['kind'], envelope: Envelope | null): StepStart {
  return { name, kind, envelope, after: 0, elapsedMs: 0 };
}
