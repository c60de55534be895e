import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import {
  attempts,
  envelopeBytes,
  finishesWithin,
  hasCode,
  isTransient,
  messageOf,
  StatusError,
  toStatusError,
  Wakeup,
  type CallOptions,
  type Envelope,
  type Receipt,
  type SendBatchesRequest,
  type SendBatchesResponse,
  type SendOptions,
  type Settlement,
  type StatusCode,
  type Transport,
} from '@entente/contracts';
import { SilenceTimer } from './silence.js';

/** A message, a settlement, or both: they then share a commit. */
export interface Submission {
  envelope?: Envelope;
  options?: SendOptions;
  settlement?: Settlement;
  /** It waits out any outage, as a settlement does. For what no caller could send again. */
  isPatient?: boolean;
  /** Called once. A callback, because a promise per message is too dear for the gateway. */
  done?: (error: StatusError | undefined, receipt?: Receipt) => void;
}

export interface ProducerHooks {
  /** Runs before each stream, which is to say at the first send and after a break. */
  beforeStream?: (options: CallOptions) => Promise<void>;
  onGiveUp?: () => void;
}

interface Queued {
  submission: Submission;
  bytes: number;
  messageBytes: number;
}

interface Batch {
  request: SendBatchesRequest;
  entries: Queued[];
}

const MAX_BATCHES_IN_FLIGHT = 4;
const MAX_BATCH_BYTES = 512 * 1024;
/** What the options and bookkeeping of one submission may weigh. */
const SUBMISSION_OVERHEAD_BYTES = 128;
const POSITION_BYTES = 8;
/** The platform forgets an idle producer in the end, and then expects sequence 1. */
const NEW_ID_AFTER_IDLE_MS = 10 * 60_000;

/**
 * The one way from a client to the wire, for messages and settlements alike. Whatever is submitted
 * while earlier batches are on their way goes in the next, in order. Batches are numbered, so after
 * a broken stream they are sent again without making copies.
 */
export class Producer {
  readonly #closed = new AbortController();
  #queue: Queued[] = [];
  readonly #inFlight: Batch[] = [];
  #pendingBytes = 0;
  #id = randomUUID();
  #sequence = 0;
  #lastUsedMs = Date.now();
  #maxMessageBytes = Infinity;
  #wakeup = new Wakeup();
  #isRunning = false;
  #waiters: { bytes: number; resolve: () => void }[] = [];

  /** @param giveUpMs How long the platform may be away before waiting sends fail. */
  constructor(
    private readonly transport: Transport,
    private readonly giveUpMs = Infinity,
    private readonly hooks: ProducerHooks = {},
  ) {
    // Each of an agent's calls listens to it.
    setMaxListeners(0, this.closed);
  }

  /** What is not yet durable. Callers bound it, by refusing or by pausing their own input. */
  get pendingBytes(): number {
    return this.#pendingBytes;
  }

  /** Aborts when the producer is closed. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  submit(submission: Submission): void {
    if (this.#closed.signal.aborted) return submission.done?.(closedError());
    const { envelope, settlement } = submission;
    const messageBytes = envelope ? envelopeBytes(envelope) : 0;
    const bytes =
      SUBMISSION_OVERHEAD_BYTES +
      messageBytes +
      POSITION_BYTES * (settlement?.positions.length ?? 0);
    this.#pendingBytes += bytes;
    if (this.#queue.push({ submission, bytes, messageBytes }) === 1) this.#wakeup.notify();
    if (!this.#isRunning) void this.#run();
  }

  /** Adds a position to a settlement, if that is still the last thing waiting to be sent. */
  extend(submission: Submission, position: number): boolean {
    const last = this.#queue.at(-1);
    if (last?.submission !== submission) return false;
    submission.settlement!.positions.push(position);
    last.bytes += POSITION_BYTES;
    this.#pendingBytes += POSITION_BYTES;
    return true;
  }

  send({ envelope, options, settlement }: Omit<Submission, 'done'>): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      const done: Submission['done'] = (error, receipt) =>
        error ? reject(error) : resolve(receipt!);
      this.submit({ envelope, options, settlement, done });
    });
  }

  /** Resolves once everything submitted so far has been answered. */
  flush(): Promise<void> {
    return new Promise((resolve) =>
      this.#pendingBytes ? this.submit({ done: () => resolve() }) : resolve(),
    );
  }

  whenPendingAtMost(bytes: number): Promise<void> {
    if (this.#pendingBytes <= bytes) return Promise.resolve();
    return new Promise((resolve) => this.#waiters.push({ bytes, resolve }));
  }

  async close(timeoutMs: number): Promise<void> {
    await finishesWithin(timeoutMs, this.whenPendingAtMost(0));
    this.#closed.abort();
    this.#failAll(closedError());
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    const silence = new SilenceTimer(this.giveUpMs);
    for await (const attempt of attempts(this.closed)) {
      // At once, since leaving the loop takes a turn in which more may be submitted.
      if (this.#pendingBytes === 0) return void (this.#isRunning = false);
      try {
        await this.hooks.beforeStream?.({ signal: this.closed });
        await this.#stream(() => attempt.reset());
      } catch (error) {
        if (attempt.failures === 0) silence.reset();
        if (this.#isForgotten(error)) this.#renumber();
        else if (!isTransient(error)) this.#failAll(toStatusError(error));
        else if (silence.isOverAfterFailure()) {
          this.#giveUp(error);
          silence.reset();
        }
      }
    }
  }

  async #stream(onProgress: () => void): Promise<void> {
    const wakeup = (this.#wakeup = new Wakeup());
    const stream = { isGreeted: false, isOver: false };
    const requests = this.#requests(wakeup, stream);
    try {
      for await (const response of this.transport.sendBatches(requests, { signal: this.closed })) {
        if (response.sequence === 0) {
          this.#maxMessageBytes = response.maxMessageBytes;
          stream.isGreeted = true;
        } else {
          onProgress();
          this.#answer(response);
        }
        wakeup.notify();
      }
    } finally {
      stream.isOver = true;
      wakeup.notify();
    }
  }

  async *#requests(
    wakeup: Wakeup,
    stream: { isGreeted: boolean; isOver: boolean },
  ): AsyncGenerator<SendBatchesRequest> {
    while (!stream.isGreeted && !stream.isOver) await wakeup.wait();
    for (const { request } of [...this.#inFlight]) if (!stream.isOver) yield request;
    while (!stream.isOver) {
      if (this.#queue.length > 0 && this.#inFlight.length < MAX_BATCHES_IN_FLIGHT)
        yield this.#nextBatch().request;
      else await wakeup.wait();
    }
  }

  #nextBatch(): Batch {
    if (this.#inFlight.length === 0 && Date.now() - this.#lastUsedMs > NEW_ID_AFTER_IDLE_MS)
      this.#startOver();
    this.#lastUsedMs = Date.now();
    let count = 0;
    let bytes = 0;
    for (const queued of this.#queue) {
      bytes += queued.bytes;
      if (count > 0 && bytes > MAX_BATCH_BYTES) break;
      count++;
    }
    const request: SendBatchesRequest = {
      producerId: this.#id,
      sequence: ++this.#sequence,
      messages: [],
      settlements: [],
    };
    const batch = { request, entries: this.#queue.splice(0, count) };
    this.#inFlight.push(batch);
    for (const entry of batch.entries) {
      this.#refuseIfTooLarge(entry);
      const { envelope, options, settlement } = entry.submission;
      if (envelope) request.messages.push({ envelope, options: options ?? null });
      if (settlement) addSettlement(request.settlements, settlement);
    }
    return batch;
  }

  /** Sent as it is, it would break the stream at every retry. Its settlement stays back too. */
  #refuseIfTooLarge(entry: Queued): void {
    const bytes = entry.messageBytes;
    if (bytes <= this.#maxMessageBytes) return;
    const { done } = entry.submission;
    const error = new StatusError(
      'RESOURCE_EXHAUSTED',
      `the message has ${bytes} bytes; the limit is ${this.#maxMessageBytes} (--max-message-size)`,
    );
    entry.submission = { done: () => done?.(error) };
  }

  #answer({ results }: SendBatchesResponse): void {
    const batch = this.#inFlight.shift();
    if (!batch) return;
    let index = 0;
    for (const { submission, bytes } of batch.entries) {
      this.#pendingBytes -= bytes;
      const result = submission.envelope && results[index++];
      const refusal = result?.refusal;
      submission.done?.(
        refusal ? new StatusError(refusal.code as StatusCode, refusal.message) : undefined,
        result?.receipt ?? undefined,
      );
    }
    // The loops that these have passed through keep them alive while the stream is idle.
    batch.entries = [];
    batch.request.messages = [];
    results.length = 0;
    this.#wakeWaiters();
  }

  /** Fails the waiting sends, but for the patient ones. */
  #giveUp(cause: unknown): void {
    this.hooks.onGiveUp?.();
    const unsent = this.#queue.filter(({ submission }) => !isPatient(submission));
    this.#queue = this.#queue.filter(({ submission }) => isPatient(submission));
    this.#fail(unsent, new StatusError('UNAVAILABLE', `not sent: ${messageOf(cause)}`, { cause }));
    const unknown = new StatusError(
      'UNAVAILABLE',
      `not confirmed, though it may yet be delivered: ${messageOf(cause)}`,
      { cause },
    );
    for (const entry of this.#inFlight.flatMap(({ entries }) => entries)) {
      const { done, ...rest } = entry.submission;
      if (isPatient(rest)) continue;
      entry.submission = rest;
      done?.(unknown);
    }
  }

  #failAll(error: StatusError): void {
    const entries = [
      ...this.#inFlight.splice(0).flatMap((batch) => batch.entries),
      ...this.#queue.splice(0),
    ];
    this.#startOver();
    this.#fail(entries, error);
  }

  #fail(entries: Queued[], error: StatusError): void {
    for (const { submission, bytes } of entries) {
      this.#pendingBytes -= bytes;
      submission.done?.(error);
    }
    this.#wakeWaiters();
  }

  /** A store that has gone back knows fewer of our batches, and so none of those that are in flight. */
  #isForgotten(error: unknown): boolean {
    return hasCode(error, 'FAILED_PRECONDITION') && (this.#inFlight[0]?.request.sequence ?? 0) > 1;
  }

  #renumber(): void {
    this.#startOver();
    for (const batch of this.#inFlight)
      batch.request = { ...batch.request, producerId: this.#id, sequence: ++this.#sequence };
  }

  #startOver(): void {
    this.#id = randomUUID();
    this.#sequence = 0;
  }

  #wakeWaiters(): void {
    if (this.#waiters.length === 0) return;
    for (const { bytes, resolve } of this.#waiters) if (this.#pendingBytes <= bytes) resolve();
    this.#waiters = this.#waiters.filter(({ bytes }) => this.#pendingBytes > bytes);
  }
}

function isPatient(submission: Submission): boolean {
  return submission.isPatient ?? submission.settlement !== undefined;
}

function addSettlement(settlements: Settlement[], next: Settlement): void {
  const last = settlements.at(-1);
  if (
    last?.inboxId === next.inboxId &&
    last.outcome === next.outcome &&
    last.reason === next.reason &&
    last.keepIn === next.keepIn &&
    last.retryAfterMs === next.retryAfterMs &&
    last.acceptedUntilMs === next.acceptedUntilMs
  ) {
    for (const position of next.positions) last.positions.push(position);
  } else settlements.push({ ...next, positions: [...next.positions] });
}

function closedError(): StatusError {
  return new StatusError('CANCELLED', 'the connection to the platform was closed');
}
