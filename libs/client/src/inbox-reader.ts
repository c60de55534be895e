import { randomUUID } from 'node:crypto';
import {
  attempts,
  finishesWithin,
  hasCode,
  isTransient,
  pause,
  StatusError,
  toStatusError,
  type CallOptions,
  type Delivery,
  type Mail,
  type Opened,
  type Outcome,
  type ReceiveMessagesRequest,
  type Settlement,
  type Transport,
} from '@entente/contracts';
import type { Producer, Submission } from './producer.js';
import type { SignatureCheck } from './signature-check.js';
import { SilenceTimer } from './silence.js';
import { Unsettled } from './unsettled.js';

/** A message as one inbox delivered it, with what it takes to settle it. */
export interface Received extends Delivery {
  message: Mail;
  inboxId: number;
  /** Which of the reader's streams brought it. Only mail of one is settled together. */
  stream: number;
}

export interface ReaderOptions {
  request: Partial<ReceiveMessagesRequest>;
  /** Makes dead letters of the mail that fails it. */
  signatures?: SignatureCheck | undefined;
  /** Gives what is to be handed over, and settles the rest. Later mail waits for it. */
  admit?(mail: Received[], stopped: AbortSignal): Promise<Received[]>;
  /** Gets each message once, however often the stream is resumed. */
  onMail(mail: Received[]): void;
  /** The reader stopped for good without being closed, as when another takes over. */
  onEnd(error: StatusError): void;
  /** The stream was resumed, but the inbox had ended meanwhile, or the store has gone back. */
  onNewInbox?(): void;
  /** The stream has broken, or could not be opened, and is about to be tried again. */
  onBreak?(): void;
  /** Called once when the agent is not found, before the inbox is tried again. */
  registerAgain?: (options: CallOptions) => Promise<void>;
  /** How many copies of traffic the inbox has missed so far, whenever that rises. */
  onMissedCopies?(count: number): void;
  /** A test has moved the platform's clock this far in all. */
  onSkipped?(skippedMs: number): void;
}

const DEFAULT_LEASE_MS = 10_000;
const CLOSE_TIMEOUT_MS = 2000;
const MAX_WINDOW = 10_000;
const ACKNOWLEDGE_AFTER_MS = 20;
const ACKNOWLEDGE_AT_COUNT = 256;

/**
 * The one way from the wire to a client. It reads one inbox, resumes by itself when the stream
 * breaks, and hands over nothing twice. Its settlements go back through the producer.
 */
export class InboxReader {
  readonly #readerId = randomUUID();
  readonly #stopped = new AbortController();
  /**
   * Handed over, and not known to be settled. Each position has its message's time, since a store
   * whose files were put back may hold another message there.
   */
  #unsettled = new Unsettled();
  /** Settled through a commit that the stream being resumed may not have seen. */
  #settledWhileResuming: Map<number, number> | undefined;
  #opened: Opened | undefined;
  /** Counts the streams that have opened. */
  #stream = 0;
  #lastAcknowledgement: { submission: Submission; stream: number } | undefined;
  readonly #toAcknowledge: Received[] = [];
  #acknowledgeTimer: NodeJS.Timeout | undefined;
  #missedCopies = 0;
  #isClosing = false;

  constructor(
    private readonly transport: Transport,
    private readonly producer: Producer,
    private readonly options: ReaderOptions,
  ) {}

  /** Undefined until it is open. */
  get inboxId(): number | undefined {
    return this.#opened?.inboxId;
  }

  /** Resolves once the reader is attached. It waits this long for a platform that is away. */
  open(giveUpMs = Infinity): Promise<Opened> {
    return new Promise((resolve, reject) => {
      this.#read(resolve, new SilenceTimer(giveUpMs)).then(
        () => reject(new StatusError('CANCELLED', 'the reader was closed')),
        (cause: unknown) => {
          const error = toStatusError(cause);
          this.#stopped.abort();
          if (!this.#opened) reject(error);
          else if (!this.#isClosing) this.options.onEnd(error);
        },
      );
    });
  }

  /** Settles messages of one delivery or several, in one commit with `along`'s message. */
  settle(mail: readonly Received[], outcome: Outcome, reason = '', along: Submission = {}): void {
    if (mail.length === 0) return;
    const { stream } = mail[0]!;
    const together = mail.filter((one) => one.stream === stream);
    if (together.length < mail.length)
      this.settle(
        mail.filter((one) => one.stream !== stream),
        outcome,
        reason,
      );
    this.#submit(settlementOf(together, outcome, reason), along);
  }

  /** Acknowledges a question that is still being answered. Its sender is told if `keepIn` ends. */
  keepOpen(received: Received, keepIn: number, along: Submission = {}): void {
    this.#submit({ ...settlementOf([received], 'OUTCOME_KEEP_OPEN', ''), keepIn }, along);
  }

  /** Has the message delivered again after so long. */
  retry(received: Received, reason: string, retryAfterMs: number): void {
    this.#submit({ ...settlementOf([received], 'OUTCOME_RETRY', reason), retryAfterMs }, {});
  }

  /** Says that it is finishing. In a pool, the mail that it will not begin passes to other members. */
  async drain(mail: readonly Received[], options: CallOptions): Promise<void> {
    const unstarted = mail.map(({ position }) => position);
    for (const position of unstarted) this.#unsettled.delete(position);
    const request = { inboxId: this.inboxId, readerId: this.#readerId, unstarted };
    await this.transport.drainReader(request, options);
  }

  /** As `settle` does, but calls that follow one another cost only a number each. */
  acknowledge(received: Received): void {
    const { stream, position, message } = received;
    const last = this.#lastAcknowledgement;
    if (last?.stream === stream && this.producer.extend(last.submission, position)) {
      const settlement = last.submission.settlement!;
      settlement.acceptedUntilMs = Math.max(settlement.acceptedUntilMs!, message.acceptedAtMs);
    } else {
      const submission = this.#submit(settlementOf([received], 'OUTCOME_ACKNOWLEDGE', ''), {});
      this.#lastAcknowledgement = { submission, stream };
    }
  }

  /** For mail whose acknowledgement can wait, and would take a commit in the way of the next send. */
  acknowledgeSoon(received: Received): void {
    this.#acknowledgeTimer ??= setTimeout(this.#acknowledgeNow, ACKNOWLEDGE_AFTER_MS);
    if (this.#toAcknowledge.push(received) >= ACKNOWLEDGE_AT_COUNT) this.#acknowledgeNow();
  }

  /** @param release The reader will not be back, so nothing is to be held for it. */
  async close(release = false): Promise<void> {
    this.#acknowledgeNow();
    if (this.#isClosing) return;
    this.#isClosing = true;
    if (this.#opened && !this.#stopped.signal.aborted) {
      const request = { inboxId: this.#opened.inboxId, readerId: this.#readerId, release };
      const closed = this.producer
        .flush()
        .then(() => this.transport.closeReader(request, { signal: this.#stopped.signal }));
      await finishesWithin(CLOSE_TIMEOUT_MS, closed);
    }
    this.#stopped.abort();
  }

  /** Hangs up with no goodbye, which the platform takes for a crash. */
  abandon(): void {
    this.#isClosing = true;
    this.#stopped.abort();
  }

  readonly #acknowledgeNow = (): void => {
    clearTimeout(this.#acknowledgeTimer);
    this.#acknowledgeTimer = undefined;
    this.settle(this.#toAcknowledge.splice(0), 'OUTCOME_ACKNOWLEDGE');
  };

  #submit(settlement: Settlement, along: Submission): Submission {
    const { inboxId, positions, outcome } = settlement;
    const unsettled = inboxId === this.#opened?.inboxId ? this.#unsettled : undefined;
    // The redelivery that a retry asks for can overtake the answer to it.
    if (outcome === 'OUTCOME_RETRY') for (const position of positions) unsettled?.delete(position);
    const submission: Submission = {
      envelope: along.envelope,
      options: along.options,
      settlement,
      done: (error, receipt) => {
        if (outcome !== 'OUTCOME_RETRY' && unsettled === this.#unsettled) this.#forget(settlement);
        along.done?.(error, receipt);
      },
    };
    this.producer.submit(submission);
    return submission;
  }

  async #read(onOpened: (opened: Opened) => void, silence: SilenceTimer): Promise<void> {
    const { signal } = this.#stopped;
    const { request, registerAgain } = this.options;
    const isShared = request.mode?.startsWith('READ_MODE_SHARED');
    if (isShared) void this.#renewLeases();
    let wasMissing = false;
    for await (const attempt of attempts(signal)) {
      if (this.#isClosing) return;
      const lastStream = this.#stream;
      // Whoever took over while we were cut off is the newer reader, and stays.
      const resumeMode = isShared ? 'READ_MODE_SHARED_IF_FREE' : 'READ_MODE_IF_FREE';
      const mode = this.#opened ? resumeMode : (request.mode ?? 'READ_MODE_TAKE_OVER');
      this.#settledWhileResuming = this.#opened && new Map();
      try {
        if (wasMissing) await registerAgain?.({ signal });
        for await (const response of this.transport.receiveMessages(
          { ...request, mode, readerId: this.#readerId },
          { signal },
        )) {
          if (response.opened) {
            attempt.reset();
            wasMissing = false;
            this.#onOpened(response.opened);
            onOpened(response.opened);
          }
          if (response.skippedMs) this.options.onSkipped?.(response.skippedMs);
          if (response.missedCopies > this.#missedCopies)
            this.options.onMissedCopies?.((this.#missedCopies = response.missedCopies));
          if (response.deliveries.length === 0 || this.#isClosing) continue;
          // Emptied, since each loop that the response has passed keeps it alive while the stream is idle.
          await this.#handOver(this.#unseen(response.deliveries.splice(0)));
        }
      } catch (error) {
        if (this.#opened && hasCode(error, 'ALREADY_EXISTS'))
          throw new StatusError('ABORTED', 'a newer reader took over this inbox');
        // An inbox that is deleted under an open stream stays deleted.
        const isMissing = hasCode(error, 'NOT_FOUND') && this.#stream === lastStream;
        if (isMissing && registerAgain && !wasMissing) wasMissing = true;
        else if (!isTransient(error) || (!this.#opened && silence.isOverAfterFailure()))
          throw error;
        this.options.onBreak?.();
      }
    }
  }

  #onOpened(opened: Opened): void {
    const { inboxId, epoch } = this.#opened ?? opened;
    const isNewInbox = inboxId !== opened.inboxId || epoch !== opened.epoch;
    this.#opened = opened;
    this.#stream++;
    if (opened.isProtected) this.options.signatures?.expect();
    if (!isNewInbox) return;
    this.#unsettled = new Unsettled();
    this.#missedCopies = 0;
    this.#settledWhileResuming = undefined;
    this.options.onNewInbox?.();
  }

  #unseen(deliveries: Delivery[]): Received[] {
    const { inboxId } = this.#opened!;
    const mail: Received[] = [];
    for (const { position, attempt, message } of deliveries) {
      const { acceptedAtMs } = message!;
      const seenAtMs = this.#unsettled.get(position) ?? this.#settledWhileResuming?.get(position);
      if (seenAtMs === acceptedAtMs) continue;
      this.#unsettled.set(position, acceptedAtMs);
      mail.push({ inboxId, stream: this.#stream, position, attempt, message: message as Mail });
    }
    return mail;
  }

  async #handOver(mail: Received[]): Promise<void> {
    const { signatures } = this.options;
    if (signatures && !signatures.isAllGood(mail))
      mail = await this.#withoutForgeries(signatures, mail);
    if (this.options.admit) mail = await this.options.admit(mail, this.#stopped.signal);
    if (mail.length > 0 && !this.#isClosing) this.options.onMail(mail);
  }

  async #withoutForgeries(signatures: SignatureCheck, mail: Received[]): Promise<Received[]> {
    const refused = new Set(await signatures.refuse(mail, this.#stopped.signal));
    this.settle([...refused], 'OUTCOME_REJECT', "it lacks a good signature from the agent's proxy");
    return mail.filter((one) => !refused.has(one));
  }

  #forget({ positions, acceptedUntilMs }: Settlement): void {
    for (const position of positions) {
      const acceptedAtMs = this.#unsettled.get(position);
      if (acceptedAtMs === undefined || acceptedAtMs > acceptedUntilMs!) continue;
      this.#unsettled.delete(position);
      // Only what was in hand when the stream broke can come again, and that is one window.
      if (this.#settledWhileResuming && this.#settledWhileResuming.size < MAX_WINDOW)
        this.#settledWhileResuming.set(position, acceptedAtMs);
    }
  }

  async #renewLeases(): Promise<void> {
    const { signal } = this.#stopped;
    const intervalMs = (this.options.request.leaseMs || DEFAULT_LEASE_MS) / 4;
    for (await pause(intervalMs, signal); !signal.aborted; await pause(intervalMs, signal)) {
      if (!this.#opened || this.#unsettled.isEmpty) continue;
      const request = { inboxId: this.#opened.inboxId, readerId: this.#readerId };
      // A lease that cannot be renewed ends the stream, and that is where it is dealt with.
      await this.transport
        .renewLease(request, { signal: AbortSignal.timeout(intervalMs) })
        .catch(() => {});
    }
  }
}

function settlementOf(mail: readonly Received[], outcome: Outcome, reason: string): Settlement {
  let acceptedUntilMs = 0;
  for (const { message } of mail) acceptedUntilMs = Math.max(acceptedUntilMs, message.acceptedAtMs);
  const positions = mail.map(({ position }) => position);
  return { inboxId: mail[0]!.inboxId, positions, outcome, reason, acceptedUntilMs };
}
