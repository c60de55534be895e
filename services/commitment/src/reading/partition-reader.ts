import { retryDelayMs } from '@entente/client';
import { Bell, isTransient, messageOf, onAbort, pause } from '@entente/contracts';
import type { Delivery, GetWatermarkResponse } from '@entente/contracts';
import type { Cancel } from '@entente/runtime';
import type { Core } from '../core.js';
import { readNextWake } from '../sql/entries.js';
import { Judge } from './judge.js';
import { inboxOf } from './mailbox.js';

/** Copies gather for this long, so that most requests meet their reply before either is written. */
const GATHER_MS = 40;
const MAX_BATCH = 2000;
const WINDOW = { maxMessages: 10_000, maxBytes: 16 * 1024 * 1024 };

/** Reads and judges one partition until the signal aborts, whatever fails meanwhile. */
export async function readPartition(
  core: Core,
  partition: number,
  signal: AbortSignal,
): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    const reading = new Reading(core, partition);
    const forget = onAbort(signal, reading.end);
    await reading.run().catch((error: unknown) => {
      if (signal.aborted) return;
      core.log[isTransient(error) ? 'debug' : 'warn'](
        { partition, cause: messageOf(error) },
        'stopped reading a partition of the traffic',
      );
    });
    forget();
    if (reading.hasJudged) failures = 0;
    await pause(retryDelayMs(failures), signal);
  }
}

/**
 * One stream of a partition. Two at once do no harm, since each commit says how far the partition
 * has been judged, and whatever comes again is passed over.
 */
class Reading {
  hasJudged = false;
  readonly #ended = new AbortController();
  readonly #bell = new Bell();
  readonly #queue: Delivery[] = [];
  #inboxId = 0;
  /** Everything below this position has been judged. */
  #position = 0;
  #watermarkMs = 0;
  /** It counts once the copies below it have been judged. */
  #pending: GetWatermarkResponse | undefined;
  #hasMoreDue = true;
  #cancelAlarm: Cancel | undefined;

  constructor(
    private readonly core: Core,
    private readonly partition: number,
  ) {}

  readonly end = (): void => {
    this.#ended.abort();
    this.#bell.ring();
  };

  async run(): Promise<void> {
    const stopListening = this.core.feed.listen(this.#bell.ring);
    const halves = [this.#receive(), this.#work()];
    try {
      await Promise.race(halves);
    } finally {
      this.end();
      await Promise.allSettled(halves);
      stopListening();
      this.#cancelAlarm?.();
    }
  }

  async #receive(): Promise<void> {
    // Under one id, a replica that died is not taken to have been killed by the copy in its hands.
    const request = { ...inboxOf(this.partition), ...WINDOW, readerId: 'commitment' };
    const { signal } = this.#ended;
    for await (const { opened, deliveries } of this.core.transport.receiveMessages(request, {
      signal,
    })) {
      if (opened) this.#inboxId = opened.inboxId;
      for (const delivery of deliveries) this.#queue.push(delivery);
      this.#bell.ring();
    }
  }

  async #work(): Promise<void> {
    const { signal } = this.#ended;
    for (let isHurried = false; ;) {
      if (!isHurried) {
        await this.#bell.wait();
        if (this.#queue.length < MAX_BATCH) await pause(GATHER_MS, signal);
      }
      if (signal.aborted) return;
      await this.#watchTheTime();
      isHurried = await this.#judgeSome();
    }
  }

  /** A watermark costs the transport a write, so one is asked for only when an event is due. */
  async #watchTheTime(): Promise<void> {
    const { clock, database, transport } = this.core;
    const wakeMs = await readNextWake(database, this.partition, this.#watermarkMs);
    this.#cancelAlarm?.();
    if (wakeMs >= clock.now()) {
      if (wakeMs < Infinity)
        this.#cancelAlarm = clock.after(wakeMs + 1 - clock.now(), this.#bell.ring);
      return;
    }
    this.#bell.ring();
    if (!this.#pending || this.#queue.length === 0)
      this.#pending = await transport.getWatermark(inboxOf(this.partition), this.#ended);
  }

  /** Says whether there is more to do at once. */
  async #judgeSome(): Promise<boolean> {
    const { core, partition } = this;
    const batch = this.#queue.slice(0, MAX_BATCH);
    const pending = this.#pending;
    if (batch.length === 0 && !pending && !this.#hasMoreDue) return false;
    const inboxId = this.#inboxId;
    const done = await core.ledger.run(async (draft) => {
      const judge = new Judge(core, draft, partition);
      const count = await judge.read(inboxId, batch);
      if (count > 0) this.#position = batch[count - 1]!.position + 1;
      if (pending && (pending.waiting === 0 || this.#position >= pending.nextPosition)) {
        judge.pass(pending);
        this.#pending = undefined;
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
    if (done > 0) await core.transport.settleMessages({ settlements }, this.#ended);
    if (this.#queue.length > 0) this.#bell.ring();
    return this.#hasMoreDue;
  }
}
