// What a handler that is no job tells the asker of its task.
import { createHash, randomUUID } from 'node:crypto';
import { Batcher } from '@entente/client';
import {
  envelopeBytes,
  hasCode,
  StatusError,
  toStatusError,
  type Envelope,
  type Report,
  type ReportResult,
  type StepStart,
  type TasksClient,
} from '@entente/contracts';
import type { Message } from '../messages/message.js';
import type { Session } from '../session/session.js';
import { eventsAfter } from './following.js';
import { toMessage } from './types.js';

/** A handler that ends sooner is never shown as working, which saves a write. */
const WORKING_AFTER_MS = 20;

export class Reports {
  readonly batcher: Batcher<Report, ReportResult>;

  constructor(
    readonly session: Session,
    readonly client: TasksClient,
  ) {
    this.batcher = new Batcher(async (reports) => {
      const request = { agent: session.name, reports };
      return (await session.call((call) => client.reportTasks(request, call))).results;
    });
  }
}

/** For one run of a handler. */
export class Reporter {
  /** Resolves once all progress so far is stored, so that the reply does not overtake it. */
  flushed: Promise<void> | undefined;
  readonly #timesAsked = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly reports: Reports,
    private readonly task: Pick<Report, 'id' | 'asker' | 'isPassedOn'>,
  ) {}

  /** Shows the task as working while its handler is, and settles as that does. */
  async during(handler: unknown): Promise<unknown> {
    if (!this.flushed) this.#timer = setTimeout(() => void this.#tell({}, 0), WORKING_AFTER_MS);
    try {
      return await handler;
    } finally {
      clearTimeout(this.#timer);
      await this.flushed;
    }
  }

  progress(progress: Envelope): Promise<void> {
    this.reports.batcher.checkRoom();
    const stored = this.#tell({ progress, requestId: randomUUID() }, envelopeBytes(progress));
    return (this.flushed = this.flushed
      ? Promise.all([this.flushed, stored]).then(() => {})
      : stored);
  }

  /** Says why the request waits, for whoever looks at the task meanwhile. */
  retry(failure: string, afterMs: number): void {
    void this.#tell({ retry: { failure, afterMs: Math.ceil(afterMs) } }, failure.length);
  }

  async askBack(
    envelope: Envelope,
    timeoutMs: number | undefined,
    signal: AbortSignal,
  ): Promise<Message> {
    const { session, client, batcher } = this.reports;
    const { id } = this.task;
    const name = this.#nameOf(envelope);
    const question: StepStart = {
      name,
      kind: 'STEP_KIND_ASK_BACK',
      envelope,
      timeoutMs,
      after: 0,
      elapsedMs: 0,
    };
    await batcher.add({ ...this.task, question, requestId: '' }, envelopeBytes(envelope));
    for await (const { kind, step, message } of eventsAfter(session, client, {
      id,
      after: 0,
      signal,
    })) {
      if (step !== name || kind === 'EVENT_KIND_QUESTION') continue;
      if (message) return toMessage(message);
      throw new StatusError(
        'DEADLINE_EXCEEDED',
        `the question was not answered within ${timeoutMs} ms`,
      );
    }
    throw new StatusError('CANCELLED', 'the task has ended');
  }

  /** A handler that runs again and asks the same gets the answer that it was given before. */
  #nameOf({ content, parameters }: Envelope): string {
    const text = JSON.stringify([content, parameters]);
    const hash = createHash('sha256').update(text).digest('hex').slice(0, 12);
    const times = (this.#timesAsked.get(hash) ?? 0) + 1;
    this.#timesAsked.set(hash, times);
    return `question-${hash}-${times}`;
  }

  /** The work matters more than the news of it, so a failure is only reported. */
  async #tell(report: Partial<Report>, bytes: number): Promise<void> {
    const { session, batcher } = this.reports;
    clearTimeout(this.#timer);
    await batcher.add({ ...this.task, requestId: '', ...report }, bytes).catch((error: unknown) => {
      if (report.progress && !hasCode(error, 'NOT_FOUND', 'CANCELLED'))
        session.report(toStatusError(error));
    });
  }
}
