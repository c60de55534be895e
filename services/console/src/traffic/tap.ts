import { randomBytes } from 'node:crypto';
import { CONSOLE_MAILBOX, envelopeBytes, finishesWithin, StatusError } from '@entente/contracts';
import type { Delivery, Opened, Subscription, Transport } from '@entente/contracts';
import { every, type Clock } from '@entente/runtime';
import type { Traffic } from '../views.js';
import { Copies } from './copies.js';
import { acknowledging, copiesOf, reducedInFlood, DRAIN_RATE } from './copy-inbox.js';

const STEPS_PER_SECOND = 2;
/** A burst of this many is shown whole. */
const CAPACITY = { maxMessages: 2000, maxBytes: 20 * 1024 * 1024 };
/** Ends the inbox of a replica that has died. */
const HOLD_MS = 5000;
const CLOSE_TIMEOUT_MS = 1000;

export interface TapOptions {
  transport: Transport;
  clock: Clock;
}

export interface Listener {
  onTraffic(traffic: Traffic): void;
  onEnd(error: unknown): void;
}

/** Live traffic, through an inbox of its own that is emptied no faster than the drain rate. */
export class Tap {
  readonly listeners = new Set<Listener>();
  /** Resolves once traffic is being copied. It never does if the listeners are told of an end. */
  readonly opened: Promise<void>;
  readonly #options: TapOptions;
  readonly #closing = new AbortController();
  readonly #unsettled: { position: number; bytes: number }[] = [];
  #reader: Opened | undefined;
  #missed = 0;
  /** Below 0 after a large message, until the drain rate has made up for it. */
  #allowedBytes = 0;

  constructor(options: TapOptions, subscription: Subscription = copiesOf()) {
    this.#options = options;
    this.opened = new Promise((resolve) => {
      void this.#read(subscription, resolve)
        .then(() => new StatusError('UNAVAILABLE', 'the copies of traffic have ended'))
        .catch((error: unknown) => error)
        .then((error) => this.listeners.forEach((listener) => listener.onEnd(error)));
    });
  }

  async close(): Promise<void> {
    if (this.#reader) {
      const { inboxId, readerId } = this.#reader;
      const closed = this.#options.transport.closeReader({ inboxId, readerId, release: true });
      await finishesWithin(CLOSE_TIMEOUT_MS, closed);
    }
    this.#closing.abort();
  }

  async #read(subscription: Subscription, onOpened: () => void): Promise<void> {
    const { transport, clock } = this.#options;
    const { signal } = this.#closing;
    const inbox = { agent: CONSOLE_MAILBOX, inbox: `live-${randomBytes(8).toString('hex')}` };
    const create = { ...CAPACITY, holdMs: HOLD_MS, replyLabel: '' };
    const copies = new Copies(clock.now(), 0);
    const stopPacing = every(clock, 1000 / STEPS_PER_SECOND, () => {
      const gaps = copies.missedBy(clock.now(), this.#missed);
      this.#tell({ messages: [], gaps });
      return this.#settle(
        reducedInFlood(DRAIN_RATE.messages / STEPS_PER_SECOND, gaps[0]?.count ?? 0),
      );
    });
    try {
      const responses = transport.receiveMessages({ ...inbox, ...CAPACITY, create }, { signal });
      for await (const { opened, deliveries, missedCopies } of responses) {
        if (opened) {
          this.#reader = opened;
          await transport.subscribe({ ...inbox, subscriptions: [subscription] }, { signal });
          onOpened();
        }
        this.#missed = missedCopies;
        if (deliveries.length === 0) continue;
        this.#unsettled.push(...deliveries.map(toUnsettled));
        this.#tell(copies.read(deliveries));
      }
    } finally {
      stopPacing();
    }
  }

  #tell(traffic: Traffic): void {
    if (traffic.messages.length + traffic.gaps.length > 0)
      for (const listener of this.listeners) listener.onTraffic(traffic);
  }

  async #settle(most: number): Promise<void> {
    this.#allowedBytes = Math.min(this.#allowedBytes, 0) + DRAIN_RATE.bytes / STEPS_PER_SECOND;
    const positions: number[] = [];
    for (const { position, bytes } of this.#unsettled) {
      if (positions.length >= most || this.#allowedBytes <= 0) break;
      positions.push(position);
      this.#allowedBytes -= bytes;
    }
    if (positions.length === 0) return;
    const { inboxId } = this.#reader!;
    await this.#options.transport
      .settleMessages(acknowledging(inboxId, positions), { signal: this.#closing.signal })
      .then(
        () => this.#unsettled.splice(0, positions.length),
        // The next step tries again.
        () => {},
      );
  }
}

function toUnsettled({ position, message }: Delivery): { position: number; bytes: number } {
  return { position, bytes: envelopeBytes(message!.envelope!) };
}
