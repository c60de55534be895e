import { StatusError, type Delivery, type Quotas, type SendResult } from '@entente/contracts';
import { messageIds, type ServiceContext, type Span } from '@entente/runtime';
import type { Queryable } from '@entente/store';
import { Counter, Gauge, Histogram } from 'prom-client';
import type { Commit } from './log/commit.js';
import { readBacklog, type Backlog } from './log/sql/inboxes.js';
import type { Submission } from './sending/submission.js';

const LATENCY_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30];

/** The transport's metrics, spans and log lines. */
export class Telemetry {
  readonly #context: ServiceContext;
  readonly #accepted: Counter;
  readonly #refused: Counter;
  readonly #delivered: Counter;
  readonly #died: Counter;
  readonly #dropped: Counter;
  readonly #commitSeconds: Histogram;
  readonly #deliverySeconds: Histogram;
  #hasDelivered = false;

  constructor(context: ServiceContext) {
    this.#context = context;
    const registers = [context.metrics];
    const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
      new Counter({ name: `entente_${name}_total`, help, labelNames, registers });
    const histogram = (name: string, help: string): Histogram =>
      new Histogram({ name: `entente_${name}_seconds`, help, buckets: LATENCY_BUCKETS, registers });
    this.#accepted = counter('messages_accepted', 'Sends answered with a receipt.');
    this.#refused = counter('messages_refused', 'Sends refused.', 'code');
    this.#delivered = counter(
      'messages_delivered',
      'Messages handed to readers, repeats included.',
    );
    this.#died = counter('messages_dead', 'Messages that became dead letters.', 'reason');
    this.#dropped = counter(
      'dead_letters_dropped',
      'Dead letters dropped for their age or the size limit.',
    );
    this.#commitSeconds = histogram(
      'commit',
      'Time that a write took, from when it was worked out until it was on disk.',
    );
    this.#deliverySeconds = histogram(
      'delivery',
      'Time from acceptance to delivery, for the oldest message of each batch.',
    );
  }

  /**
   * The backlog is the whole platform's, so every replica reports the same.
   *
   * @param countReaders Gives undefined unless this replica owns the log.
   */
  addGauges(database: Queryable, countReaders: () => number | undefined): void {
    const { metrics, clock } = this.#context;
    let reading: Promise<Backlog | undefined> | undefined;
    const backlog = (): Promise<Backlog | undefined> =>
      (reading ??= readBacklog(database)
        .catch(() => undefined)
        .finally(() => (reading = undefined)));
    const gauge = (name: string, help: string, read: () => number | Promise<number>): void => {
      const metric: Gauge = new Gauge({
        name: `entente_${name}`,
        help,
        registers: [metrics],
        collect: async () => metric.set(await read()),
      });
    };
    const stored = (pick: (found: Backlog) => number) => () =>
      backlog().then((found) => (found ? pick(found) : NaN));
    gauge('mail_owner', '1 on the replica that owns the mail.', () =>
      Number(countReaders() !== undefined),
    );
    gauge('readers', 'Open streams of mail, counted by its owner.', () => countReaders() ?? 0);
    gauge(
      'backlog_messages',
      'Unacknowledged messages.',
      stored(({ messages }) => messages),
    );
    gauge(
      'backlog_bytes',
      'Size of the unacknowledged messages.',
      stored(({ bytes }) => bytes),
    );
    gauge(
      'backlog_age_seconds',
      'Age of the oldest unacknowledged message.',
      stored(
        ({ oldestAcceptedMs }) => Math.max(0, clock.now() - (oldestAcceptedMs ?? Infinity)) / 1000,
      ),
    );
    gauge(
      'dead_letters',
      'Dead letters kept.',
      stored(({ deadLetters }) => deadLetters),
    );
  }

  /** @param read Gives undefined unless this replica owns the log. */
  addUsage(read: () => Promise<Quotas | undefined>): void {
    new Gauge({
      name: 'entente_quota_used',
      help: "How much of its quotas a space is using, by its mail's owner.",
      labelNames: ['quota'],
      registers: [this.#context.metrics],
      async collect() {
        const used = await read().catch(() => undefined);
        this.reset();
        for (const [quota, amount] of Object.entries(used ?? {}))
          this.set({ quota }, amount as number);
      },
    });
  }

  /** Puts the message under a span of its own, if it is traced. */
  sending(submission: Submission): Span | undefined {
    const span = this.#context.tracer.start('entente send', submission.traceparent);
    if (span) submission.traceparent = span.traceparent;
    return span;
  }

  sent(
    submissions: readonly (Submission | StatusError)[],
    results: readonly SendResult[],
    spans: ReadonlyMap<number, Span>,
  ): void {
    const { log } = this.#context;
    let accepted = 0;
    for (const { refusal } of results)
      if (refusal) this.#refused.inc({ code: refusal.code });
      else accepted++;
    this.#accepted.inc(accepted);
    if (!log.isLevelEnabled('debug') && spans.size === 0) return;
    for (const [index, { receipt, refusal }] of results.entries()) {
      const submission = submissions[index];
      if (!submission || submission instanceof StatusError) continue;
      const { performative, sender, receiver } = submission.envelope;
      const id = receipt?.messageId ?? '';
      const attributes = {
        'messaging.message.id': id,
        'messaging.destination.name': receiver,
        'entente.sender': sender,
        'entente.performative': performative,
      };
      spans.get(index)?.end(attributes, refusal ? new Error(refusal.message) : undefined);
      log.debug(
        {
          ...messageIds({ id, traceparent: submission.traceparent }),
          performative,
          sender,
          receiver,
          code: refusal?.code,
        },
        refusal ? 'refused a message' : 'accepted a message',
      );
    }
  }

  /** Whether any mail has been delivered since the last call. */
  takeHasDelivered(): boolean {
    const hasDelivered = this.#hasDelivered;
    this.#hasDelivered = false;
    return hasDelivered;
  }

  delivered(deliveries: readonly Delivery[]): void {
    if (deliveries.length === 0) return;
    this.#hasDelivered = true;
    const { clock, tracer } = this.#context;
    this.#delivered.inc(deliveries.length);
    this.#deliverySeconds.observe(
      Math.max(0, clock.now() - deliveries[0]!.message!.acceptedAtMs) / 1000,
    );
    for (const { message, attempt } of deliveries) {
      const { traceparent, acceptedAtMs, id, addressing } = message!;
      if (!traceparent || addressing === 'ADDRESSING_COPY') continue;
      tracer
        .start('entente mailbox', traceparent, acceptedAtMs)
        ?.end({ 'messaging.message.id': id, 'entente.attempt': attempt });
    }
  }

  committed({ deadLetters: { added, dropped }, hasWritten }: Commit, seconds: number): void {
    const { log } = this.#context;
    if (hasWritten) this.#commitSeconds.observe(seconds);
    for (const { reason } of added)
      this.#died.inc({ reason: reason.replace('DEAD_LETTER_REASON_', '').toLowerCase() });
    // A line per commit, since a whole backlog can die at once. The reader's own words are left out.
    const [first] = added;
    if (first)
      log.warn(
        {
          count: added.length,
          agent: first.agent.slice(0, 255),
          reason: first.reason,
          ...messageIds(first.message),
        },
        'mail became dead letters',
      );
    if (dropped === 0) return;
    this.#dropped.inc(dropped);
    log.warn(
      { count: dropped },
      'dropped dead letters at their limit (--max-dead-letter-size, --max-dead-letter-age)',
    );
  }
}
