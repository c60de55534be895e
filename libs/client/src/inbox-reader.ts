import { randomUUID } from 'node:crypto';
import {
  finishesWithin,
  hasCode,
  isTransient,
  pause,
  StatusError,
  toStatusError,
  type Delivery,
  type Mail,
  type Opened,
  type Outcome,
  type ReceiveMessagesRequest,
  type Settlement,
  type Transport,
} from '@entente/contracts';
import type { Producer, Submission } from './producer.js';
import { retryDelayMs } from './retry.js';
import type { SignatureCheck } from './signature-check.js';

export interface Received extends Delivery {
  message: Mail;
  inboxId: number;
}

export interface ReaderOptions {
  request: Partial<ReceiveMessagesRequest>;
  /** Makes dead letters of the mail that fails it. */
  signatures?: SignatureCheck | undefined;
  /** Gets each message once, however often the stream is resumed. */
  onMail(mail: Received[]): void;
  /** The reader stopped for good without being closed, as when another takes over. */
  onEnd(error: StatusError): void;
  /** The stream was resumed, but the inbox had ended meanwhile and this is a new one. */
  onNewInbox?(): void;
  /** The stream has broken, or could not be opened, and is about to be tried again. */
  onBreak?(): void;
  /** How many copies of traffic the inbox has missed so far, whenever that rises. */
  onMissedCopies?(count: number): void;
}

const DEFAULT_LEASE_MS = 10_000;
const CLOSE_TIMEOUT_MS = 2000;
const MAX_WINDOW = 10_000;

/** Reads one inbox, and resumes by itself when the stream breaks. */
export class InboxReader {
  readonly #transport: Transport;
  readonly #producer: Producer;
  readonly #options: ReaderOptions;
  readonly #readerId = randomUUID();
  readonly #stopped = new AbortController();
  /** Handed over, and not known to be settled. */
  #unsettled = new Set<number>();
  /** Settled through a commit that the stream being resumed may not have seen. */
  #settledWhileResuming: Set<number> | undefined;
  #opened: Opened | undefined;
  #lastAcknowledgement: Submission | undefined;
  #missedCopies = 0;
  #isClosing = false;

  constructor(transport: Transport, producer: Producer, options: ReaderOptions) {
    this.#transport = transport;
    this.#producer = producer;
    this.#options = options;
  }

  /** Undefined until it is open. */
  get inboxId(): number | undefined {
    return this.#opened?.inboxId;
  }

  /** Resolves once the reader is attached. While the platform is away it waits, until closed. */
  open(): Promise<Opened> {
    return new Promise((resolve, reject) => {
      this.#read(resolve).then(
        () => reject(new StatusError('CANCELLED', 'the reader was closed')),
        (cause: unknown) => {
          const error = toStatusError(cause);
          this.#stopped.abort();
          if (!this.#opened) reject(error);
          else if (!this.#isClosing) this.#options.onEnd(error);
        },
      );
    });
  }

  /** Settles messages of one delivery or several, in one commit with `along`'s message. */
  settle(mail: readonly Received[], outcome: Outcome, reason = '', along: Submission = {}): void {
    const inboxId = mail[0]?.inboxId;
    if (inboxId === undefined) return;
    const positions = mail.filter((one) => one.inboxId === inboxId).map((one) => one.position);
    if (positions.length < mail.length)
      this.settle(
        mail.filter((one) => one.inboxId !== inboxId),
        outcome,
        reason,
      );
    this.#submit({ inboxId, positions, outcome, reason }, along);
  }

  /** Acknowledges a question that is still being answered. Its sender is told if `keepIn` ends. */
  keepOpen({ inboxId, position }: Received, keepIn: number, along: Submission = {}): void {
    const outcome = 'OUTCOME_KEEP_OPEN';
    this.#submit({ inboxId, positions: [position], outcome, reason: '', keepIn }, along);
  }

  /** As `settle` does, but calls that follow one another cost only a number each. */
  acknowledge({ inboxId, position }: Received): void {
    const last = this.#lastAcknowledgement;
    if (last?.settlement!.inboxId === inboxId && this.#producer.extend(last, position)) return;
    const outcome = 'OUTCOME_ACKNOWLEDGE';
    this.#lastAcknowledgement = this.#submit(
      { inboxId, positions: [position], outcome, reason: '' },
      {},
    );
  }

  /** @param release The reader will not be back, so nothing is to be held for it. */
  async close(release = false): Promise<void> {
    if (this.#isClosing) return;
    this.#isClosing = true;
    if (this.#opened && !this.#stopped.signal.aborted) {
      const request = { inboxId: this.#opened.inboxId, readerId: this.#readerId, release };
      const closed = this.#producer
        .flush()
        .then(() => this.#transport.closeReader(request, { signal: this.#stopped.signal }));
      await finishesWithin(CLOSE_TIMEOUT_MS, closed);
    }
    this.#stopped.abort();
  }

  /** Hangs up with no goodbye, which the platform takes for a crash. */
  abandon(): void {
    this.#isClosing = true;
    this.#stopped.abort();
  }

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
        if (outcome !== 'OUTCOME_RETRY' && unsettled === this.#unsettled) this.#forget(positions);
        along.done?.(error, receipt);
      },
    };
    this.#producer.submit(submission);
    return submission;
  }

  async #read(onOpened: (opened: Opened) => void): Promise<void> {
    const { signal } = this.#stopped;
    const { request, signatures } = this.#options;
    const isShared = request.mode?.startsWith('READ_MODE_SHARED');
    if (isShared) void this.#renewLeases();
    for (let failures = 0; !this.#isClosing; failures++) {
      // Whoever took over while we were cut off is the newer reader, and stays.
      const resumeMode = isShared ? 'READ_MODE_SHARED_IF_FREE' : 'READ_MODE_IF_FREE';
      const mode = this.#opened ? resumeMode : (request.mode ?? 'READ_MODE_TAKE_OVER');
      this.#settledWhileResuming = this.#opened && new Set();
      try {
        for await (const response of this.#transport.receiveMessages(
          { ...request, mode, readerId: this.#readerId },
          { signal },
        )) {
          if (response.opened) {
            failures = 0;
            this.#onOpened(response.opened);
            onOpened(response.opened);
          }
          if (response.missedCopies > this.#missedCopies)
            this.#options.onMissedCopies?.((this.#missedCopies = response.missedCopies));
          if (response.deliveries.length === 0 || this.#isClosing) continue;
          let mail = this.#unseen(response.deliveries);
          if (signatures && !signatures.isAllGood(mail))
            mail = await this.#withoutForgeries(signatures, mail);
          if (mail.length > 0 && !this.#isClosing) this.#options.onMail(mail);
        }
      } catch (error) {
        if (this.#opened && hasCode(error, 'ALREADY_EXISTS'))
          throw new StatusError('ABORTED', 'a newer reader took over this inbox');
        if (!isTransient(error)) throw error;
        this.#options.onBreak?.();
      }
      await pause(retryDelayMs(failures), signal);
    }
  }

  #onOpened(opened: Opened): void {
    const isNewInbox = this.#opened !== undefined && this.#opened.inboxId !== opened.inboxId;
    this.#opened = opened;
    if (opened.isProtected) this.#options.signatures?.expect();
    if (!isNewInbox) return;
    this.#unsettled = new Set();
    this.#missedCopies = 0;
    this.#settledWhileResuming = undefined;
    this.#options.onNewInbox?.();
  }

  #unseen(deliveries: Delivery[]): Received[] {
    const { inboxId } = this.#opened!;
    const mail: Received[] = [];
    for (const { position, attempt, message } of deliveries) {
      if (this.#unsettled.has(position) || this.#settledWhileResuming?.has(position)) continue;
      this.#unsettled.add(position);
      mail.push({ inboxId, position, attempt, message: message as Mail });
    }
    return mail;
  }

  async #withoutForgeries(signatures: SignatureCheck, mail: Received[]): Promise<Received[]> {
    const refused = new Set(await signatures.refuse(mail, this.#stopped.signal));
    this.settle([...refused], 'OUTCOME_REJECT', "it lacks a good signature from the agent's proxy");
    return mail.filter((one) => !refused.has(one));
  }

  #forget(positions: number[]): void {
    for (const position of positions) {
      this.#unsettled.delete(position);
      // Only what was in hand when the stream broke can come again, and that is one window.
      if (this.#settledWhileResuming && this.#settledWhileResuming.size < MAX_WINDOW)
        this.#settledWhileResuming.add(position);
    }
  }

  async #renewLeases(): Promise<void> {
    const { signal } = this.#stopped;
    const intervalMs = (this.#options.request.leaseMs || DEFAULT_LEASE_MS) / 4;
    for (await pause(intervalMs, signal); !signal.aborted; await pause(intervalMs, signal)) {
      if (!this.#opened || this.#unsettled.size === 0) continue;
      const request = { inboxId: this.#opened.inboxId, readerId: this.#readerId };
      // A lease that cannot be renewed ends the stream, and that is where it is dealt with.
      await this.#transport
        .renewLease(request, { signal: AbortSignal.timeout(intervalMs) })
        .catch(() => {});
    }
  }
}
