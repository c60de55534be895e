import {
  attempts,
  COMMITMENT_MAILBOX,
  isTransient,
  messageOf,
  onAbort,
  pause,
  Wakeup,
  type Delivery,
  type GetWatermarkResponse,
} from '@entente/contracts';
import { onAdvance, type Cancel } from '@entente/runtime';
import type { CommitmentDeps } from '../deps.js';
import { noteOutage } from '../outages.js';
import { isFuture } from '../rules/time.js';
import { readNextWake } from '../sql/entries.js';
import { Judge } from './judge.js';
import { inboxOf, openInbox } from './mailbox.js';
import { findCutOff } from './screens.js';

/** Copies gather for this long, so that most requests meet their reply before either is written. */
const GATHER_MS = 40;
/** Where many come and no event is near, they gather for longer, which leaves the store to the mail. */
const BUSY_GATHER_MS = 150;
const BUSY_BATCH = 8;
const MAX_BATCH = 2000;
/** A transport that takes longer over a call was taking no answers either. */
const STALL_MS = 2000;
const WINDOW = { maxMessages: 10_000, maxBytes: 16 * 1024 * 1024 };

/** Reads and judges one partition until the signal aborts, whatever fails meanwhile. */
export async function readPartition(
  deps: CommitmentDeps,
  partition: number,
  signal: AbortSignal,
): Promise<void> {
  let awayAtMs: number | undefined;
  for await (const attempt of attempts(signal)) {
    const reading: Reading = new Reading(deps, partition, awayAtMs);
    const forget = onAbort(signal, reading.end);
    await reading.run().catch((error: unknown) => {
      if (signal.aborted) return;
      deps.log[isTransient(error) ? 'debug' : 'warn'](
        { partition, cause: messageOf(error) },
        'stopped reading a partition of the traffic',
      );
    });
    forget();
    ({ awayAtMs } = reading);
    if (reading.hasJudged) attempt.reset();
  }
}

/**
 * One stream of a partition. Two at once do no harm, since each commit says how far the partition
 * has been judged, and whatever comes again is passed over.
 */
class Reading {
  hasJudged = false;
  readonly #ended = new AbortController();
  readonly #wakeup = new Wakeup();
  readonly #judged = new Wakeup();
  readonly #queue: Delivery[] = [];
  #inboxId = 0;
  /** Everything below this position has been judged. */
  #position = 0;
  #watermarkMs = 0;
  /** It counts once the copies below it have been judged. */
  #pending: GetWatermarkResponse | undefined;
  #hasMoreDue = true;
  /** When the next timed event is due. */
  #wakeMs = Infinity;
  #cutOff: string[] = [];
  /** A first watermark shows at once whether a store or the clock has gone back. */
  #needsWatermark = true;
  #cancelAlarm: Cancel | undefined;

  constructor(
    private readonly deps: CommitmentDeps,
    private readonly partition: number,
    /** When the transport last failed to answer, if the store has yet to be told. */
    public awayAtMs: number | undefined,
  ) {}

  readonly end = (): void => {
    this.#ended.abort();
    this.#wakeup.notify();
    this.#judged.notify();
  };

  async run(): Promise<void> {
    const { deps, partition } = this;
    const { epoch } = deps.writer;
    const { signal } = this.#ended;
    await this.#fromTransport(
      deps.transport.registerAgent({ name: COMMITMENT_MAILBOX }, { signal }),
    );
    await openInbox(deps, partition, signal);
    const stopListening = deps.feed.listen(() =>
      deps.writer.epoch === epoch ? this.#wakeup.notify() : this.end(),
    );
    const stopCatchingUp = onAdvance(deps.clock, () => this.#judgeUpTo(deps.clock.now()));
    const halves = [this.#receive(), this.#work()];
    try {
      await Promise.race(halves);
    } finally {
      this.end();
      await Promise.allSettled(halves);
      stopListening();
      stopCatchingUp();
      this.#cancelAlarm?.();
    }
  }

  async #judgeUpTo(timeMs: number): Promise<void> {
    while ((this.#watermarkMs < timeMs || this.#hasMoreDue) && !this.#ended.signal.aborted) {
      this.#needsWatermark = true;
      this.#wakeup.notify();
      await this.#judged.wait();
    }
  }

  /** Not for the stream, which also ends when another replica takes the partition. */
  async #fromTransport<T>(call: Promise<T>): Promise<T> {
    const askedMs = performance.now();
    try {
      return await call;
    } catch (error) {
      if (isTransient(error) && !this.#ended.signal.aborted) this.awayAtMs = this.deps.clock.now();
      throw error;
    } finally {
      if (performance.now() - askedMs > STALL_MS) this.awayAtMs = this.deps.clock.now();
    }
  }

  async #receive(): Promise<void> {
    // Under one id, a replica that died is not taken to have been killed by the copy in its hands.
    const request = { ...inboxOf(this.partition), ...WINDOW, readerId: 'commitment' };
    const { signal } = this.#ended;
    for await (const { opened, deliveries } of this.deps.transport.receiveMessages(request, {
      signal,
    })) {
      if (opened) this.#inboxId = opened.inboxId;
      for (const delivery of deliveries) this.#queue.push(delivery);
      this.#wakeup.notify();
    }
  }

  async #work(): Promise<void> {
    const { signal } = this.#ended;
    for (let isHurried = false; ;) {
      if (!isHurried) {
        await this.#wakeup.wait();
        await this.#gather();
      }
      if (signal.aborted) return;
      await this.#watchTheTime();
      if (this.deps.pauses?.take(this.partition)) this.awayAtMs = this.deps.clock.now();
      if (this.awayAtMs !== undefined) await noteOutage(this.deps, this.awayAtMs);
      if (!signal.aborted) this.awayAtMs = undefined;
      isHurried = await this.#judgeSome();
      this.#judged.notify();
    }
  }

  async #gather(): Promise<void> {
    const { signal } = this.#ended;
    if (this.#queue.length < MAX_BATCH) await pause(GATHER_MS, signal);
    const isBusy = this.#queue.length >= BUSY_BATCH && this.#queue.length < MAX_BATCH / 4;
    if (isBusy && this.#wakeMs > this.deps.clock.now() + BUSY_GATHER_MS)
      await pause(BUSY_GATHER_MS - GATHER_MS, signal);
  }

  /** A watermark costs the transport a write, so one is asked for only when an event is due. */
  async #watchTheTime(): Promise<void> {
    const { clock, database, transport } = this.deps;
    const wakeMs = await readNextWake(database, this.partition, this.#watermarkMs);
    this.#wakeMs = wakeMs;
    this.#cancelAlarm?.();
    this.#cutOff = [];
    this.#needsWatermark ||= isFuture(this.#watermarkMs, clock.now());
    if (wakeMs >= clock.now() && !this.#needsWatermark) {
      if (wakeMs < Infinity)
        this.#cancelAlarm = clock.after(wakeMs + 1 - clock.now(), this.#wakeup.notify);
      return;
    }
    this.#wakeup.notify();
    if (wakeMs < clock.now())
      this.#cutOff = await this.#fromTransport(
        findCutOff(this.deps, this.partition, this.#ended.signal),
      );
    if (!this.#pending || this.#queue.length === 0)
      this.#pending = await this.#fromTransport(
        transport.getWatermark(inboxOf(this.partition), this.#ended),
      );
  }

  /** Says whether there is more to do at once. */
  async #judgeSome(): Promise<boolean> {
    const { deps, partition } = this;
    const batch = this.#queue.slice(0, MAX_BATCH);
    const pending = this.#pending;
    if (batch.length === 0 && !pending && !this.#hasMoreDue) return false;
    const inboxId = this.#inboxId;
    const done = await deps.writer.run(async (draft) => {
      for (const debtor of this.#cutOff) draft.cutOff.add(debtor);
      const judge = new Judge(deps, draft, partition);
      const count = await judge.read(inboxId, batch);
      if (count > 0) this.#position = batch[count - 1]!.position + 1;
      if (pending && (pending.waiting === 0 || this.#position >= pending.nextPosition)) {
        judge.pass(pending);
        this.#pending = undefined;
        this.#needsWatermark = false;
      }
      this.#hasMoreDue = await judge.fireDue();
      this.#watermarkMs = draft.head.partitions[partition]!.watermarkMs;
      return count;
    });
    this.hasJudged = true;
    const positions = this.#queue.splice(0, done).map(({ position }) => position);
    const settlements = [
      { inboxId, positions, outcome: 'OUTCOME_ACKNOWLEDGE' as const, reason: '' },
    ];
    if (done > 0) await deps.transport.settleMessages({ settlements }, this.#ended);
    if (this.#queue.length > 0) this.#wakeup.notify();
    return this.#hasMoreDue;
  }
}
