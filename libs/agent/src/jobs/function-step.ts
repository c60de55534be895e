// The step that runs a function of the handler's, with its attempts.
import { createHash } from 'node:crypto';
import {
  createEnvelope,
  envelopeBytes,
  retryDelayMs,
  shown,
  StatusError,
  type FunctionEnd,
  type StepStart,
} from '@entente/contracts';
import { RefusalError, RejectMessage, RetryMessage } from '../errors.js';
import { toValue } from '../messages/content.js';
import { isOutage } from '../session/outages.js';
import type { JobRun } from './job-run.js';
import { toStepError } from './stored-errors.js';
import type { StepContext, StepOptions } from './types.js';

const DEFAULT_POLICY = { attempts: 5, initialDelayMs: 1000, maxDelayMs: 60_000 };
/** A function that ends sooner is not shown as under way, which saves a write. */
const SHOWN_AFTER_MS = 100;

type StepFunction = (context: StepContext) => unknown;

export function keyOf({ run }: JobRun, name: string): string {
  return createHash('sha256').update(`${run.key} ${name}`).digest('hex').slice(0, 32);
}

export function retryDelayOf(
  error: unknown,
  failures: number,
  { initialDelayMs = DEFAULT_POLICY.initialDelayMs, maxDelayMs = DEFAULT_POLICY.maxDelayMs } = {},
): number {
  const askedMs = error instanceof RetryMessage ? error.afterMs : undefined;
  return Math.max(1, Math.ceil(askedMs ?? retryDelayMs(failures, { initialDelayMs, maxDelayMs })));
}

export class FunctionStep {
  readonly #start: StepStart;
  #failures: number;

  constructor(
    private readonly job: JobRun,
    private readonly name: string,
    private readonly run: StepFunction,
    private readonly options: StepOptions,
  ) {
    this.#start = job.stepStart(name, 'STEP_KIND_FUNCTION');
    this.#failures = job.news.retries.find((step) => step.name === name)?.failures ?? 0;
  }

  begin(): void {
    if (this.#failures > 0) this.#park();
    else void this.#attempt();
  }

  #park(): void {
    this.job.parked.set(this.name, {
      failures: this.#failures,
      resume: () => void this.#attempt(),
    });
  }

  async #attempt(): Promise<void> {
    const { job } = this;
    const { interruption, isInterruptionDue } = job.news;
    if (isInterruptionDue)
      return job.act({ end: { step: this.#start, value: null, error: interruption } });
    const aborter = new AbortController();
    const beganMs = performance.now();
    const start = (): StepStart => ({
      ...this.#start,
      elapsedMs: Math.floor(performance.now() - beganMs),
    });
    const timer = setTimeout(() => job.act({ start: start() }), SHOWN_AFTER_MS);
    job.running.add(aborter);
    let outcome: Omit<FunctionEnd, 'step'> | undefined;
    try {
      outcome = { value: toValue(await this.#call(aborter), `the result of ${shown(this.name)}`) };
    } catch (error) {
      // One that was told to stop has not failed. The next run calls it again.
      if (!job.isHalted || !aborter.signal.aborted) outcome = this.#failure(error);
    }
    clearTimeout(timer);
    job.running.delete(aborter);
    if (!outcome) return job.notify();
    const { value: content, refusal } = outcome;
    const bytes = envelopeBytes(refusal?.envelope ?? createEnvelope({ content }));
    job.act({ end: { ...outcome, step: start() } }, bytes);
  }

  #call(aborter: AbortController): unknown {
    const { job, name, options } = this;
    const { timeoutMs } = options;
    const result = this.run({
      get key() {
        return keyOf(job, name);
      },
      get signal() {
        return aborter.signal;
      },
      attempt: this.#failures + 1,
    });
    if (timeoutMs === undefined || timeoutMs === Infinity) return result;
    let timer: NodeJS.Timeout;
    const timeOut = new Promise((_, reject) => {
      timer = setTimeout(() => {
        const error = new StatusError('DEADLINE_EXCEEDED', `the step ${shown(name)} has timed out`);
        reject(error);
        aborter.abort(error);
      }, timeoutMs);
    });
    return Promise.race([timeOut, result]).finally(() => clearTimeout(timer));
  }

  #failure(error: unknown): Omit<FunctionEnd, 'step'> {
    const { retry } = this.options;
    const failure = { value: null, error: toStepError(error) };
    const isCovered = retry ? !(error instanceof RejectMessage) : error instanceof RetryMessage;
    const hasAttempts = ++this.#failures < (retry?.attempts ?? DEFAULT_POLICY.attempts);
    // The platform's absence is no outcome of the step's.
    if (!(isCovered && hasAttempts) && !isOutage(error))
      return error instanceof RefusalError ? { ...failure, refusal: error.reply.mail } : failure;
    this.#park();
    return { ...failure, retryAfterMs: retryDelayOf(error, this.#failures - 1, retry) };
  }
}
