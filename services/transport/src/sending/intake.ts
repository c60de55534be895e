// The one place where messages are gathered into commits. Batches from all senders wait here while
// a commit is under way, and go into the next together, so that they share its sync.
import {
  checkAmount,
  checkName,
  invalid,
  LAST_DATE_MS,
  overLimit,
  StatusError,
  toStatusError,
  type SendBatchesRequest,
  type SendResult,
} from '@entente/contracts';
import { PROCESS_MEMORY, type Span } from '@entente/runtime';
import type { Access } from '../access.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { MessageRate } from '../quotas/message-rate.js';
import type { Routes } from '../routing/routes.js';
import type { TransportSettings } from '../settings.js';
import type { Telemetry } from '../telemetry.js';
import { acceptBatches, Unfinished, type Batch } from './accept.js';
import type { Capacity } from './capacity.js';
import { checkMessage } from './submission.js';
import { Turns } from './turns.js';

/** All other mail waits while this much is written. */
const MAX_COMMIT_BYTES = 4 * 1024 * 1024;
/** Past this, senders are told to try again, which the SDK and the gateway do by themselves. */
const MAX_WAITING_BYTES = 96 * 1024 * 1024;
const BATCH_OVERHEAD_BYTES = 1024;
/** Each message gets a result, and many tiny ones would make an answer that no client takes. */
const MAX_BATCH_ITEMS = 10_000;

/** Shared by the batches of one stream, so that none is accepted after one has failed. */
export interface Sender {
  access: Access;
  /** Senders on one connection share their turns. */
  connection?: string | undefined;
  failure?: StatusError;
}

interface QueuedBatch {
  batch: Batch;
  bytes: number;
  sender: Sender;
  resolve(results: SendResult[]): void;
  reject(error: StatusError): void;
}

export class Intake {
  readonly #waiting = new Turns<QueuedBatch>();
  #waitingBytes = 0;
  #isQueued = false;

  constructor(
    private readonly committer: Committer<Routes>,
    private readonly capacity: Capacity,
    private readonly telemetry: Telemetry,
    private readonly settings: TransportSettings,
    private readonly extendLease: () => Promise<void>,
    private readonly rate: MessageRate | undefined,
  ) {}

  /** Resolves once the batch is on disk. Its place among its sender's is taken before this returns. */
  async accept(request: SendBatchesRequest, sender: Sender): Promise<SendResult[]> {
    const { telemetry } = this;
    const spans = new Map<number, Span>();
    const share = PROCESS_MEMORY.incoming.share();
    try {
      const { batch, bytes } = this.#check(request, sender, spans);
      if (this.#waitingBytes > MAX_WAITING_BYTES)
        throw new StatusError(
          'UNAVAILABLE',
          `more than ${MAX_WAITING_BYTES} bytes are waiting for the store; try again`,
        );
      share.resize(bytes);
      const results = await new Promise<SendResult[]>((resolve, reject) => {
        this.#waiting.add(turnOf(sender), { batch, bytes, sender, resolve, reject });
        this.#waitingBytes += bytes;
        this.#queue();
      });
      telemetry.sent(batch.submissions, results, spans);
      return results;
    } catch (error) {
      const failure = toStatusError(error);
      sender.failure ??= failure;
      for (const span of spans.values()) span.end({}, failure);
      throw failure;
    } finally {
      share.release();
    }
  }

  #check(
    { producerId, sequence, messages, settlements }: SendBatchesRequest,
    { access }: Sender,
    spans: Map<number, Span>,
  ): { batch: Batch; bytes: number } {
    const { telemetry, settings } = this;
    if (producerId) checkName('the producer id', producerId);
    checkAmount('sequence', sequence);
    if (Math.max(messages.length, settlements.length) > MAX_BATCH_ITEMS)
      throw overLimit(`a batch may hold ${MAX_BATCH_ITEMS} messages and as many settlements`);
    let bytes = BATCH_OVERHEAD_BYTES;
    for (const settlement of settlements) {
      const { inboxId, outcome, positions, reason, acceptedUntilMs = 0 } = settlement;
      checkAmount('retry_after_ms', settlement.retryAfterMs ?? 0);
      checkAmount('inbox_id', inboxId);
      checkAmount('accepted_until_ms', acceptedUntilMs, { max: LAST_DATE_MS });
      // Taken for an acknowledgement, a newer client's outcome would lose the message.
      if (typeof outcome !== 'string') throw invalid(`the outcome ${String(outcome)} is unknown`);
      bytes += 8 * positions.length + reason.length;
    }
    const refusals = this.rate?.admit(messages, access);
    const submissions = messages.map((message, index) => {
      if (refusals?.[index]) return refusals[index];
      try {
        const submission = checkMessage(message, access, settings);
        const span = telemetry.sending(submission);
        if (span) spans.set(index, span);
        bytes += submission.bytes;
        return submission;
      } catch (error) {
        return toStatusError(error);
      }
    });
    return {
      batch: { access, producer: access.scoped(producerId), sequence, submissions, settlements },
      bytes,
    };
  }

  #queue(): void {
    if (this.#isQueued || this.#waiting.isEmpty) return;
    this.#isQueued = true;
    let taken: QueuedBatch[] | undefined;
    this.committer
      // They are taken when the commit begins, so that as many as possible share it.
      .runPastLimit((commit) => this.#acceptAll(commit, (taken = this.#take())))
      .then((answer) => answer())
      .catch((error: unknown) => {
        for (const batch of taken ?? this.#take()) batch.reject(toStatusError(error));
        if (taken) return;
        this.#isQueued = false;
        this.#queue();
      });
  }

  /** Gives what answers the batches, once they are on disk. The next commit does not wait for that. */
  async #acceptAll(commit: Commit<Routes>, batches: QueuedBatch[]): Promise<() => void> {
    try {
      // Matching and encoding a very large message can take longer than a frozen replica is given.
      if (batches[0] && batches[0].bytes > MAX_COMMIT_BYTES) await this.extendLease();
      const outcomes = await acceptBatches(
        commit,
        batches.map(({ batch }) => batch),
        this.capacity,
      );
      const unfinished: QueuedBatch[] = [];
      for (const [index, batch] of batches.entries()) {
        const outcome = outcomes[index]!;
        if (outcome instanceof StatusError) batch.sender.failure ??= outcome;
        if (!(outcome instanceof Unfinished)) continue;
        batch.batch.done = outcome.done;
        this.#waitingBytes += batch.bytes;
        unfinished.push(batch);
      }
      for (const batch of unfinished.reverse()) this.#waiting.putBack(turnOf(batch.sender), batch);
      const countAsStored = this.capacity.end();
      return () => {
        countAsStored();
        for (const [index, batch] of batches.entries()) {
          const outcome = outcomes[index]!;
          if (outcome instanceof StatusError) batch.reject(batch.sender.failure!);
          else if (!(outcome instanceof Unfinished)) batch.resolve(outcome);
        }
      };
    } catch (error) {
      // Any other error ends the log, and with it the batches behind these.
      if (error instanceof StatusError) for (const { sender } of batches) sender.failure ??= error;
      throw error;
    } finally {
      this.#isQueued = false;
      this.#queue();
    }
  }

  #take(): QueuedBatch[] {
    let bytes = 0;
    const fits = (waiting: QueuedBatch, index: number): boolean =>
      (bytes += waiting.bytes) <= MAX_COMMIT_BYTES || index === 0;
    return this.#waiting.takeWhile(fits).filter((waiting) => {
      this.#waitingBytes -= waiting.bytes;
      if (waiting.sender.failure) waiting.reject(waiting.sender.failure);
      return !waiting.sender.failure;
    });
  }
}

function turnOf(sender: Sender): unknown {
  return sender.connection ?? sender;
}
