// One replica at a time, the one that reads the service's inbox, sends the outbox, takes the answers
// and fires the timers. It does so in one loop, so that it knows when a cancellation was accepted
// before it sees any later answer, and has seen all answers before it lets a deadline pass.
import { InboxReader, Producer, type Received } from '@entente/client';
import {
  attempts,
  hasCode,
  isCopyOfQuestion,
  messageOf,
  onAbort,
  pause,
  TASK_LABEL,
  taskOfLabel,
  TASKS_MAILBOX,
  Wakeup,
  type GetWatermarkResponse,
  type InboxSpec,
  type SendResult,
} from '@entente/contracts';
import { onAdvance, type Cancel } from '@entente/runtime';
import type { Draft } from '../commit/draft.js';
import type { TasksDeps } from '../deps.js';
import { takeMail, takeReceipt } from '../model/answers.js';
import { excuse, runsOutIn } from '../model/excuses.js';
import { cutOffMs, type Bulletin, type TaskRecord } from '../model/record.js';
import { deleteBatches, readOutbox, type Batch } from '../sql/outbox.js';
import { readDue, readNextTimer } from '../sql/records.js';
import { BatchSender } from './batch-sender.js';
import { Outages } from './outages.js';
import { fireTimers, withdrawalsOf } from './timers.js';

export const INBOX = { agent: TASKS_MAILBOX, inbox: 'answers' };
const INBOX_SPEC: InboxSpec = {
  ...{ replyLabel: TASK_LABEL, claimsLabel: true, copyQuestions: true },
  ...{ maxMessages: 0, maxBytes: 0 },
};
const WINDOW = 4096;
const FIRED_AT_ONCE = 500;
const WITHDRAWN_AT_ONCE = 200;
/** A notice from another replica can be lost, and a clock can be set. */
const LOOK_MS = 1000;
/** While a deadline waits for the transport's clock, or for mail that is on its way. */
const CATCH_UP_MS = 2;

/** It must be there before any request is sent. */
export async function openInbox({ transport, stopping: signal }: TasksDeps): Promise<void> {
  await transport.registerAgent({ name: TASKS_MAILBOX }, { signal });
  await transport.createInbox({ ...INBOX, spec: INBOX_SPEC }, { signal });
}

/** Does the clerk's work whenever no other replica does, until this one stops. */
export async function serveAsClerk(deps: TasksDeps, lastWriteMs: number): Promise<void> {
  const { transport, log, stopping } = deps;
  const producer = new Producer(transport);
  const outages = new Outages(deps.clock, lastWriteMs);
  for await (const attempt of attempts(stopping, { maxDelayMs: 500 })) {
    try {
      await new Clerk(deps, producer, outages).run(() => attempt.reset());
    } catch (error) {
      if (hasCode(error, 'ALREADY_EXISTS')) outages.noteOtherClerk();
      else log.debug({ cause: messageOf(error) }, 'lost the inbox');
    }
    outages.noteFailure();
  }
  await producer.close(0);
}

class Clerk {
  readonly #ended = new AbortController();
  readonly #wakeup = new Wakeup();
  readonly #reader: InboxReader;
  readonly #sender: BatchSender;
  #mail: Received[] = [];
  #lastPosition = 0;
  /** A watermark whose mail has not all come yet. */
  #nextMark: GetWatermarkResponse | undefined;
  #mayHaveMail = true;
  #timerMs = 0;
  #hasTimers = true;
  #probedAtMs = -Infinity;
  #onIdle: (() => void) | undefined;

  constructor(
    private readonly deps: TasksDeps,
    producer: Producer,
    private readonly outages: Outages,
  ) {
    // With one replica, any other reader is its own earlier run.
    const mode = deps.database.kind === 'sqlite' ? 'READ_MODE_TAKE_OVER' : 'READ_MODE_IF_FREE';
    this.#sender = new BatchSender(deps, this.#ended.signal);
    this.#reader = new InboxReader(deps.transport, producer, {
      request: { ...INBOX, mode, maxMessages: WINDOW },
      onMail: (mail) => {
        this.#mail = this.#mail.concat(mail);
        this.#wakeup.notify();
      },
      onEnd: () => this.#ended.abort(),
      onNewInbox: () => this.#ended.abort(),
      registerAgain: () => openInbox(deps),
    });
  }

  async run(onOpened: () => void): Promise<void> {
    const { news, clock, log, stopping } = this.deps;
    const { signal } = this.#ended;
    const cleanUps = [
      news.listen(this.#hear),
      onAdvance(clock, () => this.#catchUp()),
      () => this.#onIdle?.(),
      onAbort(stopping, () => this.#ended.abort()),
      onAbort(signal, this.#wakeup.notify),
    ];
    try {
      const forget = onAbort(signal, () => this.#reader.abandon());
      await this.#reader.open().finally(forget);
      onOpened();
      for await (const attempt of attempts(signal)) {
        try {
          for (this.#hear(); !signal.aborted; attempt.reset()) await this.#turn();
        } catch (error) {
          this.outages.noteFailure();
          log.debug({ cause: messageOf(error) }, 'could not move the tasks on');
        }
      }
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
      this.#sender.close();
      await this.#reader.close();
    }
  }

  readonly #hear = (bulletin?: Bulletin): void => {
    const { hasMail, timerMs = Infinity } = bulletin ?? { hasMail: true, timerMs: 0 };
    if (!hasMail && timerMs >= this.#timerMs) return;
    this.#mayHaveMail ||= hasMail;
    this.#timerMs = Math.min(this.#timerMs, timerMs);
    this.#wakeup.notify();
  };

  #catchUp(): Promise<void> {
    this.#hear();
    return new Promise((resolve) => (this.#onIdle = resolve));
  }

  async #turn(): Promise<void> {
    const { database, writer, clock } = this.deps;
    await this.#probe();
    const isTime = this.#timerMs <= clock.now();
    if (!this.#mayHaveMail && !isTime && this.#mail.length === 0) return this.#sleep();
    if (isTime) this.#timerMs = Infinity;
    this.#mayHaveMail = false;
    const batches = await readOutbox(database);
    // More may lie behind them.
    if (batches.length > 0) this.#mayHaveMail = true;
    await this.#excuseUnsent(batches);
    const results = await this.#sender.send(batches);
    const due = isTime ? await this.#readDue() : [];
    const mail = this.#mail.slice();
    const watermarkMs = this.#watermarkWith(mail);
    const ids = [
      ...batches.flatMap(({ messages }) =>
        messages.flatMap(({ awaitedBy }) => awaitedBy?.id ?? []),
      ),
      ...mail.map(taskOf),
      ...due.map(({ id }) => id),
    ];
    if (batches.length + ids.length > 0)
      await writer.run(async (draft) => {
        await loadParents(draft, ids);
        await this.#excuse(draft, ids);
        await takeReceipts(draft, batches, results);
        for (const received of mail) {
          const task = await draft.get(taskOf(received));
          if (task) await takeMail(draft, task, received.message);
        }
        for (const { id } of due) {
          const task = await draft.get(id);
          if (task) await fireTimers(draft, task, watermarkMs);
        }
      }, ids);
    this.#mail = this.#mail.slice(mail.length);
    this.#reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
    if (!isTime) return;
    this.#timerMs = Math.min(await readNextTimer(database), this.#timerMs);
    this.#hasTimers = this.#timerMs < Infinity;
    const isHeldUp = due.some(
      (task) => cutOffMs(task) >= watermarkMs && cutOffMs(task) <= clock.now(),
    );
    if (isHeldUp && mail.length === 0) await pause(CATCH_UP_MS, this.#ended.signal);
  }

  /** A transport that stands still would go unnoticed while there is nothing to send. */
  async #probe(): Promise<void> {
    const { transport, clock } = this.deps;
    const { signal } = this.#ended;
    if (this.#hasTimers && clock.elapsed() - this.#probedAtMs >= LOOK_MS / 2) {
      await transport.listAgents({ names: [TASKS_MAILBOX] }, { signal });
      this.#probedAtMs = clock.elapsed();
    }
    this.outages.look();
  }

  async #excuse(draft: Draft, ids: number[]): Promise<void> {
    const outage = this.outages.look();
    if (!outage) return;
    for (const id of ids) {
      const task = await draft.get(id);
      if (task) await excuse(draft, task, outage);
    }
  }

  /** A request that an outage has held back goes out with its new deadline. */
  async #excuseUnsent(batches: Batch[]): Promise<void> {
    const outage = this.outages.look();
    if (!outage) return;
    const held = batches
      .flatMap(({ messages }) => messages)
      .filter(
        (one) => one.awaitedBy?.role === 'request' && runsOutIn(outage, one.envelope.replyByMs),
      );
    if (held.length === 0) return;
    const ids = held.map(({ awaitedBy }) => awaitedBy!.id);
    await this.deps.writer.run(async (draft) => {
      await this.#excuse(draft, ids);
      for (const { envelope, awaitedBy } of held)
        envelope.replyByMs = (await draft.get(awaitedBy!.id))?.dueMs ?? envelope.replyByMs;
    }, ids);
  }

  async #readDue(): Promise<TaskRecord[]> {
    const { database, transport, clock } = this.deps;
    const { signal } = this.#ended;
    const nowMs = clock.now();
    const due = (await readDue(database, nowMs, FIRED_AT_ONCE)).map(({ task }) => task);
    const ending = due.filter((task) => cutOffMs(task) <= nowMs);
    const withdrawals = ending.filter((task) => task.cancellation).flatMap(withdrawalsOf);
    while (withdrawals.length > 0)
      await transport.withdrawMessages(
        { withdrawals: withdrawals.splice(0, WITHDRAWN_AT_ONCE) },
        { signal },
      );
    if (ending.length > 0) this.#nextMark ??= await transport.getWatermark(INBOX, { signal });
    return due;
  }

  /** The time before which all answers will have been taken, once this mail has. */
  #watermarkWith(mail: Received[]): number {
    const mark = this.#nextMark;
    this.#lastPosition = mail.at(-1)?.position ?? this.#lastPosition;
    if (!mark || (mark.waiting > 0 && this.#lastPosition < mark.nextPosition - 1)) return 0;
    this.#nextMark = undefined;
    return mark.watermarkMs;
  }

  async #sleep(): Promise<void> {
    const { clock } = this.deps;
    this.#onIdle?.();
    const leftMs = this.#timerMs - clock.now();
    const cancel: Cancel = clock.after(Math.min(leftMs, LOOK_MS), () => {
      if (leftMs > LOOK_MS) this.#nextMark = undefined;
      if (leftMs > LOOK_MS) this.#hear();
      else this.#wakeup.notify();
    });
    await this.#wakeup.wait();
    cancel();
  }
}

function taskOf({ message }: Received): number {
  const { replyWith, inReplyTo } = message.envelope;
  return Number(taskOfLabel(isCopyOfQuestion(message) ? replyWith : inReplyTo) ?? 0);
}

/** In one statement, rather than one for each child that ends. */
async function loadParents(draft: Draft, ids: number[]): Promise<void> {
  const parents: number[] = [];
  for (const id of ids) parents.push((await draft.get(id))?.parentId ?? id);
  await draft.load(parents);
}

async function takeReceipts(
  draft: Draft,
  batches: Batch[],
  results: SendResult[][],
): Promise<void> {
  const ids = batches.map(({ id }) => id);
  const untaken = await deleteBatches(draft.transaction, draft.head, ids);
  for (const [at, { id, messages }] of batches.entries()) {
    if (!untaken.includes(id)) continue;
    for (const [index, message] of messages.entries()) {
      const task = message.awaitedBy && (await draft.get(message.awaitedBy.id));
      if (task) await takeReceipt(draft, task, message, results[at]![index]!);
    }
  }
}
