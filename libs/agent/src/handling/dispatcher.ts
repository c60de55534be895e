import type { InboxReader, Received } from '@entente/client';
import {
  hasExpired,
  hasPerformative,
  inboxOfLabel,
  isCancellation,
  isRefusal,
  nameKey,
  pause,
  retryDelayMs,
  taskOfLabel,
  type Mail,
} from '@entente/contracts';
import { LATE_ANSWER } from '../asking/asks.js';
import type { CallChains } from '../asking/call-chains.js';
import type { Session } from '../session/session.js';
import { PacedStreams } from '../streaming/paced-streams.js';
import type { Subscribers } from '../streaming/subscribers.js';
import { Reporter, type Reports } from '../tasks/reporter.js';
import { cancels, EarlyCancellations } from './cancellations.js';
import { unforwarded, type Opened } from './forwarded.js';
import { HandlerRun } from './handler-run.js';
import type { Handler, Routes } from './routes.js';

const STANDBY = new Set(['standby', 'generator']);

/**
 * Gives the main inbox's mail to handlers, in order and so many at a time. Its queue is the only one
 * between the reader and a handler. Mail that the SDK answers itself is picked out in `#handlerFor`.
 */
export class Dispatcher {
  /** The handlers of jobs, which tell of their tasks themselves. */
  readonly selfReporting = new WeakSet<Handler>();
  onSlotsChanged: (() => void) | undefined;
  readonly #paced: PacedStreams;
  /** Work that is no mail, and that waits for a slot ahead of it. */
  readonly #borrowers = new Set<() => Promise<void>>();
  #borrowed = 0;
  /** In no order. A Set would make a new table for nearly every message that passes through it. */
  readonly #running: HandlerRun[] = [];
  readonly #onIdle: (() => void)[] = [];
  readonly #cancelledEarly = new EarlyCancellations();
  /** Bounded by the reader's window. Those before `#next` have been started. */
  #queue: Received[] = [];
  #next = 0;
  #reader: InboxReader | undefined;
  #isPumping = false;
  #isPausing = false;
  #isStopped = false;
  #isHeld = false;
  #isDraining = false;

  constructor(
    private readonly session: Session,
    private readonly routes: Routes,
    private readonly chains: CallChains,
    private readonly subscribers: Subscribers,
    private readonly reports: Reports,
    private readonly concurrency: number,
    private readonly isShared: boolean,
  ) {
    this.#paced = new PacedStreams(session, routes);
  }

  get queued(): Received[] {
    return this.#queue.slice(this.#next);
  }

  /** What the running handlers were given. */
  get inHand(): Received[] {
    return this.#running.map(({ received }) => received);
  }

  get backlog(): number {
    return this.#queue.length - this.#next;
  }

  /** How many borrowers would not have to wait for mail that has been started. */
  get freeSlots(): number {
    if (this.#isHeld || this.#isStopped || this.#isDraining) return 0;
    const free = this.concurrency - this.#running.length - this.#borrowed - this.#borrowers.size;
    // Mail that takes each slot as it comes free must not keep borrowers out for good.
    const isBusyWithMail = this.backlog > 0 && this.#borrowers.size === 0;
    return Math.max(free, isBusyWithMail ? Math.ceil(this.concurrency / 2) - this.#borrowed : 0, 0);
  }

  /** Runs `work` as a handler is run. What it returns takes it back, and says whether it still waited. */
  borrowSlot(work: () => Promise<void>): () => boolean {
    this.#borrowers.add(work);
    this.#pump();
    return () => this.#borrowers.delete(work);
  }

  /** Until this is called, mail only queues. */
  start(reader: InboxReader): void {
    this.#reader = reader;
    this.#pump();
  }

  add(mail: Received[]): void {
    this.#queue = this.queued;
    this.#next = 0;
    for (const received of mail) if (!this.#jumpsQueue(received)) this.#queue.push(received);
    if (this.#isDraining && this.isShared) this.#announceDrain();
    this.#pump();
  }

  /** While it is held, mail only queues, unless a running handler waits for it. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#pump();
  }

  /** Drops what is queued, which the platform still has for the next reader. */
  clear(): void {
    this.#queue = [];
    this.#next = 0;
  }

  /** Starts no more mail, unless a running handler waits for it. Resolves once none is running. */
  async drain(): Promise<void> {
    this.#isDraining = true;
    this.onSlotsChanged?.();
    this.#announceDrain();
    await this.#allEnded();
  }

  /** Interrupts the handlers, and resolves once none is running. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const { context } of [...this.#running]) context.interrupt('stopped');
    for (const work of this.#borrowers) this.#lend(work);
    await this.#allEnded();
    await this.#paced.close();
  }

  /** Acts on a worker's copy of a cancellation. The original is handled in its turn. */
  cancel(cancellation: Mail): void {
    this.#interrupt(cancellation);
    this.#endStandingQuestions(cancellation);
  }

  #allEnded(): Promise<void> {
    return new Promise((resolve) =>
      this.#running.length + this.#borrowed > 0 ? this.#onIdle.push(resolve) : resolve(),
    );
  }

  /** A member of a pool gives back its queue, which would wait here while others are free. */
  #announceDrain(): void {
    const reader = this.#reader;
    if (!reader || this.#isStopped) return;
    const unstarted = this.isShared ? this.#queue.splice(this.#next) : [];
    // Closing the reader does as much, only later.
    this.session.call((options) => reader.drain(unstarted, options)).catch(() => {});
  }

  /** Deals at once with mail that a running handler is waiting for. */
  #jumpsQueue(received: Received): boolean {
    const { envelope } = received.message;
    if (envelope.inReplyTo && isCancellation(envelope)) this.#interrupt(received.message);
    if (this.#running.length === 0 || this.#isStopped) return false;
    if (!this.chains.isAwaitedHere(envelope)) return false;
    this.#dispatch(received);
    return true;
  }

  #interrupt(cancellation: Mail): void {
    if (!cancellation.envelope.inReplyTo) return;
    this.#cancelledEarly.add(cancellation);
    if (taskOfLabel(cancellation.envelope.inReplyTo)) this.#withdraw(cancellation);
    for (const { received, context } of [...this.#running])
      if (cancels(cancellation, received.message)) context.interrupt('cancelled');
  }

  /** The platform withdraws a cancelled task's request, but cannot take it out of this queue. */
  #withdraw(cancellation: Mail): void {
    const label = nameKey(cancellation.envelope.inReplyTo);
    const at = this.#queue.findLastIndex(
      ({ message }) =>
        nameKey(message.envelope.replyWith) === label && cancels(cancellation, message),
    );
    if (at >= this.#next && this.#reader) this.#reader.acknowledge(this.#queue.splice(at, 1)[0]!);
  }

  #lend(work: () => Promise<void>): void {
    this.#borrowers.delete(work);
    this.#borrowed++;
    void work().finally(() => {
      this.#borrowed--;
      this.#onFreed();
    });
  }

  #endStandingQuestions(cancellation: Mail): boolean {
    return this.subscribers.cancel(cancellation) || this.#paced.cancel(cancellation);
  }

  #pump(): void {
    this.onSlotsChanged?.();
    if (this.#isPumping || this.#isPausing || this.#isHeld || !this.#reader) return;
    this.#isPumping = true;
    const { concurrency, session } = this;
    while (
      !this.#isStopped &&
      !this.#isDraining &&
      this.#running.length + this.#borrowed < concurrency &&
      (this.#next < this.#queue.length || this.#borrowers.size > 0)
    ) {
      const due = session.slices.pauseIfDue();
      if (due) {
        void this.#pumpAfter(due);
        break;
      }
      if (this.#borrowers.size > 0) this.#lend(this.#borrowers.values().next().value!);
      else this.#dispatch(this.#queue[this.#next++]!);
    }
    if (this.#next === this.#queue.length) this.clear();
    this.#isPumping = false;
  }

  async #pumpAfter(due: Promise<void>): Promise<void> {
    this.#isPausing = true;
    await due;
    this.#isPausing = false;
    this.#pump();
  }

  #dispatch(mail: Received): void {
    const { session, chains, routes } = this;
    const { envelope } = mail.message;
    const isOpened = hasPerformative(envelope, 'forward') && !routes.find(envelope, 'forward');
    const received: Opened = isOpened ? unforwarded(mail, session.name) : mail;
    const run = new HandlerRun(session, this.#reader!, received);
    if (received.message.expiresAtMs && hasExpired(received.message, session.now()))
      return run.settle('OUTCOME_EXPIRE');
    if (received.objection) return run.refuse('error', received.objection, 'OUTCOME_REJECT');
    const handler = this.#handlerFor(run, received);
    if (!handler) return;
    const taskId = taskOfLabel(run.envelope.replyWith);
    if (this.#cancelledEarly.has(received.message)) {
      if (taskId) return run.settle('OUTCOME_ACKNOWLEDGE');
      run.context.interrupt('cancelled');
    }
    if (taskId && !this.selfReporting.has(handler))
      run.context.reporter = new Reporter(this.reports, {
        id: taskId,
        asker: run.envelope.sender,
        isPassedOn: received.message.origin.passesOn !== undefined,
      });
    run.slot = this.#running.push(run) - 1;
    chains.run(run.envelope, () => run.start(handler, this.#onEnd));
  }

  readonly #onEnd = (run: HandlerRun): void => {
    this.chains.end(run.envelope);
    if (run.isToRunAgain) void this.#runAgain(run);
    else this.#free(run);
  };

  /** It keeps its place meanwhile, so the order holds, and it costs the message no attempt. */
  async #runAgain(run: HandlerRun): Promise<void> {
    const { received, context } = run;
    await pause(retryDelayMs(received.attempt), context.signal);
    if (!this.#isStopped) this.#dispatch({ ...received, attempt: received.attempt + 1 });
    this.#free(run);
  }

  #free(run: HandlerRun): void {
    const last = this.#running.pop()!;
    if (last !== run) this.#running[(last.slot = run.slot)] = last;
    this.#onFreed();
  }

  #onFreed(): void {
    if (!this.#isStopped && !this.#isDraining) this.#pump();
    else if (this.#running.length + this.#borrowed === 0)
      for (const resolve of this.#onIdle.splice(0)) resolve();
  }

  /** Settles the message itself if there is none. */
  #handlerFor(run: HandlerRun, received: Received): Handler | void {
    const { session, routes } = this;
    const { envelope, message, isDirect, isQuestion } = run;
    const { performative } = message;
    const isOwnLabel = envelope.inReplyTo !== '' && inboxOfLabel(envelope.inReplyTo) !== undefined;
    if (
      envelope.receiver &&
      isCancellation(envelope) &&
      (this.#endStandingQuestions(received.message) ||
        isOwnLabel ||
        taskOfLabel(envelope.inReplyTo))
    )
      return run.settle('OUTCOME_ACKNOWLEDGE');
    if (isDirect && isOwnLabel && !isQuestion) {
      if (isRefusal(envelope) || performative === 'eos') return run.settle('OUTCOME_ACKNOWLEDGE');
      return run.settle('OUTCOME_REJECT', LATE_ANSWER);
    }
    if (isOwnLabel && isQuestion && (performative === 'next' || performative === 'rest'))
      return run.refuse(
        'sorry',
        'the process that had this stream has ended',
        'OUTCOME_ACKNOWLEDGE',
      );
    const handler = routes.find(envelope, performative);
    if (!handler && isDirect && envelope.sender && STANDBY.has(performative))
      return this.#paced.handlerFor(run);
    if (isDirect && envelope.sender && (performative === 'subscribe' || performative === 'monitor'))
      return this.subscribers.handlerFor(run, handler);
    if (handler ?? routes.fallback) return handler ?? routes.fallback;
    if (!isDirect) return run.settle('OUTCOME_ACKNOWLEDGE');
    // It has had its effect when it came, here or in another worker, or it was too late to have one.
    if (isCancellation(envelope) && (envelope.inReplyTo || performative !== 'cancel'))
      return () => {};
    const reason = `${session.name} has no handler for this ${performative}`;
    if (isQuestion) run.refuse('sorry', reason, 'OUTCOME_ACKNOWLEDGE');
    else run.settle('OUTCOME_REJECT', reason);
  }
}
