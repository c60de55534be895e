import type { Receipt } from '@entente/contracts';
import type { Contract, ContractOptions } from '../contract-net/initiator.js';
import type { Draft } from '../messages/draft.js';
import type { Message } from '../messages/message.js';
import type { WaitOptions } from '../options.js';

/** It runs from the top each time that it resumes. What it returns is the reply. */
export type JobHandler<Content = unknown> = (message: Message<Content>, job: Job) => unknown;

/** Each step's name is used once in a job. A step that has ended returns what it did before. */
export interface Job {
  /** That of its task. */
  readonly id: string;
  /** Aborts when the task is cancelled or overdue, the agent stops, or another worker takes over. */
  readonly signal: AbortSignal;
  /** Runs a function, and stores what it returns or throws. */
  step: <Result>(
    name: string,
    run: (context: StepContext) => Result | Promise<Result>,
    options?: StepOptions,
  ) => Promise<Result>;
  /**
   * Starts a task, and waits for its reply. Rejects with a `RefusalError` unless that completes.
   * What the receiver asks back is passed up to whoever started this job.
   */
  ask: <Content = unknown>(
    name: string,
    message: Draft | string,
    options?: WaitOptions,
  ) => Promise<Message<Content>>;
  /** Sends a message once. The performative is `tell` unless one is given. */
  send: (name: string, message: Draft | string) => Promise<Receipt>;
  sleep: (name: string, durationMs: number) => Promise<void>;
  /** Takes the signal of this name, even one that came earlier. */
  waitFor: <Content = unknown>(name: string, options?: WaitOptions) => Promise<Message<Content>>;
  /** Makes the task `input-required`, and waits for the answer. */
  askBack: <Content = unknown>(
    name: string,
    question: unknown,
    options?: WaitOptions,
  ) => Promise<Message<Content>>;
  /** As the agent's own does. With no `timeoutMs`, the winner has as long as it takes. */
  callForProposals: <Bid = unknown, Result = unknown>(
    name: string,
    message: Draft | string,
    options: Omit<ContractOptions<Bid>, 'signal'>,
  ) => Promise<Contract<Bid, Result> | undefined>;
  /** Tells the task's asker how the work is going. Later runs do not repeat it. */
  progress: (content: unknown) => Promise<void>;
}

export interface StepContext {
  /** The same whenever this step runs, in a retry of its task too. Make its effect safe with it. */
  readonly key: string;
  /** Aborts as the job's does, except that a step which compensates gets a fresh one. */
  readonly signal: AbortSignal;
  /** 1, and one more for each time that it has thrown. */
  readonly attempt: number;
}

export interface StepOptions {
  /** By default a step is tried again only if it throws `RetryMessage`, up to 5 times in all. */
  retry?: RetryPolicy | undefined;
  /** How long each attempt may take. Its signal then aborts, and it fails with DEADLINE_EXCEEDED. */
  timeoutMs?: number | undefined;
}

/** The delay doubles from one attempt to the next, with jitter. The job holds nothing meanwhile. */
export interface RetryPolicy {
  /** In all. Default 5. A `RejectMessage` is never tried again. */
  attempts?: number | undefined;
  /** Default 1 s. */
  initialDelayMs?: number | undefined;
  /** Default 1 min. */
  maxDelayMs?: number | undefined;
}
