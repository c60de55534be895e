import type { InboxReader, Received } from '@entente/client';
import { finishesWithin, hasCode, hasExpired, retryDelayMs } from '@entente/contracts';
import { skillsReader } from '../../skills/skills-reader.js';
import { findCasaAgents } from '../agents/identity.js';
import type { MailboxReader, Peer } from '../agents/peer.js';
import { sleep, type CasaContext } from '../context.js';
import type { StepRelay } from '../protection/step-relay.js';
import { CASA } from '../settings.js';
import { post, prepare, type Outgoing, type PrepareContext } from './prepare.js';

/** Small, since thousands of agents may be out of reach at once. One message always gets through. */
const WINDOW_BYTES = 256 * 1024;
const REDIAL = { initialDelayMs: 250, maxDelayMs: 5000 };
/** A peer that has stopped reading must not hold up a handover or a shutdown. */
const WRITE_GRACE_MS = 1000;

export type DelivererContext = PrepareContext &
  Pick<CasaContext, 'producer' | 'skills' | 'proxy' | 'background' | 'log'>;

/** What a deliverer asks of the registry that made it. */
export interface PeerRegistry {
  readonly stepRelay: StepRelay;
  check(peer: Peer): Promise<void>;
  forget(peer: Peer): void;
  dismiss(peer: Peer, reason: string): Promise<void>;
  offer(peer: Peer): void;
}

/** One period as the reader of an agent's mail. */
interface Reading {
  reader: InboxReader;
  /** Bounded by the reader's window. */
  queue: Received[];
  /** Resolves with whether this replica got the reader. */
  opened: Promise<boolean>;
  isOpen: boolean;
  ended: AbortController;
  delivering?: Promise<void> | undefined;
}

/** Reads a CASA agent's mailbox, unless another replica does, and writes the mail to the agent. */
export class Deliverer implements MailboxReader {
  #reading: Reading | undefined;
  #stopped: Promise<void> = Promise.resolve();
  #resting: AbortController | undefined;

  constructor(
    private readonly context: DelivererContext,
    private readonly peer: Peer,
    private readonly registry: PeerRegistry,
  ) {}

  get isActive(): boolean {
    return this.#reading !== undefined;
  }

  get whileReading(): AbortSignal | undefined {
    return this.#reading?.isOpen ? this.#reading.ended.signal : undefined;
  }

  get hasMail(): boolean {
    return (this.#reading?.queue.length ?? 0) > 0;
  }

  async start(): Promise<boolean> {
    await this.#stopped;
    if (this.peer.isGone || this.context.stopping.aborted) return false;
    return (this.#reading ??= this.#begin()).opened;
  }

  stop(): Promise<void> {
    const reading = this.#reading;
    if (!reading) return this.#stopped;
    this.#reading = undefined;
    reading.ended.abort();
    this.wake();
    return (this.#stopped = finishesWithin(
      WRITE_GRACE_MS,
      Promise.resolve(reading.delivering),
    ).then(() => reading.reader.close()));
  }

  wake(): void {
    this.#resting?.abort();
  }

  #begin(): Reading {
    const { background } = this.context;
    const onEnd = (): void => {
      if (this.#reading === reading)
        void background.run(this.stop().then(() => this.registry.check(this.peer)));
    };
    const reader = skillsReader(this.context, CASA, {
      request: { agent: this.peer.name, mode: 'READ_MODE_IF_FREE', maxBytes: WINDOW_BYTES },
      onMail: (mail) => {
        reading.queue.push(...mail);
        this.#deliverSoon(reading);
      },
      onEnd,
      onNewInbox: onEnd,
    });
    const reading: Reading = {
      reader,
      queue: [],
      isOpen: false,
      ended: new AbortController(),
      opened: Promise.resolve(false),
    };
    reading.opened = this.#open(reading);
    return reading;
  }

  async #open(reading: Reading): Promise<boolean> {
    const { context, peer } = this;
    try {
      await reading.reader.open();
      // A reader is opened by name, and the name may just have passed to someone else.
      const [agent] = await findCasaAgents(context, [peer.name]);
      reading.isOpen = agent?.id === peer.id;
      if (!reading.isOpen) this.registry.forget(peer);
      else if (peer.isProtected) void this.registry.stepRelay.collect();
      this.#deliverSoon(reading);
      return reading.isOpen;
    } catch (error) {
      if (this.#reading === reading) void this.stop();
      if (hasCode(error, 'NOT_FOUND')) this.registry.forget(peer);
      else if (!hasCode(error, 'ALREADY_EXISTS', 'CANCELLED')) throw error;
      return false;
    }
  }

  #deliverSoon(reading: Reading): void {
    if (!reading.isOpen || reading.delivering || reading.queue.length === 0) return;
    const delivered = this.#deliver(reading).then(
      () => {
        reading.delivering = undefined;
        if (this.#reading === reading) this.#deliverSoon(reading);
      },
      (error: unknown) => {
        // The mail goes back to the transport, and the next sweep starts afresh.
        if (this.#reading === reading) void this.stop();
        throw error;
      },
    );
    reading.delivering = this.context.background.run(delivered);
  }

  async #deliver(reading: Reading): Promise<void> {
    const { context, peer } = this;
    const { clock, settings, log } = context;
    let failures = 0;
    let giveUpAtMs = Infinity;
    while (this.#reading === reading && this.#dropExpired(reading) > 0) {
      const isReached = await peer.reach();
      // The transport is calling this mail back, and the next sweep starts afresh.
      if (await this.#holdsUnjudged(reading)) return void this.stop();
      if (isReached && (await this.#writeQueue(reading))) return;
      if (this.#reading !== reading) return;
      const cause = peer.obstacle || 'its connection broke';
      if (failures === 0) {
        giveUpAtMs = clock.elapsed() + settings.casaHold;
        log.info({ agent: peer.name, cause }, 'holding mail for a CASA agent');
      } else if (clock.elapsed() >= giveUpAtMs && !peer.hasRoute) {
        const reason = `${peer.name} could not be reached for ${settings.casaHold} ms (--casa-hold): ${cause}`;
        return void context.background.run(this.registry.dismiss(peer, reason));
      }
      this.registry.offer(peer);
      const backOffMs = retryDelayMs(failures++, REDIAL);
      const delayMs = Math.max(
        REDIAL.initialDelayMs,
        Math.min(backOffMs, giveUpAtMs - clock.elapsed()),
      );
      // A new connection is tried at once, but not one that keeps taking nothing.
      if (!peer.hasRoute || (isReached && failures > 1))
        await sleep(clock, delayMs, (this.#resting = new AbortController()).signal);
    }
  }

  /** Whether it has mail in hand from before the agent was protected. */
  async #holdsUnjudged({ queue }: Reading): Promise<boolean> {
    const { context, peer } = this;
    const { isProtected } = peer;
    if (queue.every(({ message }) => Boolean(message.signature) === isProtected)) return false;
    await context.protections.refresh([peer.name]);
    return peer.isProtected && queue.some(({ message }) => !message.signature);
  }

  /** Returns how much is left. */
  #dropExpired(reading: Reading): number {
    const nowMs = this.context.clock.now();
    const isExpired = ({ message }: Received): boolean => hasExpired(message, nowMs);
    reading.reader.settle(reading.queue.filter(isExpired), 'OUTCOME_EXPIRE');
    reading.queue = reading.queue.filter((one) => !isExpired(one));
    return reading.queue.length;
  }

  /** Says whether any of it got through. */
  async #writeQueue(reading: Reading): Promise<boolean> {
    const { context, peer } = this;
    const prepared = await prepare(context, peer, [...reading.queue]);
    const results = await Promise.all(prepared.map((outgoing) => post(context, peer, outgoing)));
    const written = prepared.filter((_, index) => results[index]);
    this.#settle(reading, written);
    const done = new Set(written.map(({ received }) => received));
    reading.queue = reading.queue.filter((one) => !done.has(one));
    peer.lastActiveMs = context.clock.elapsed();
    return written.length > 0;
  }

  #settle({ reader }: Reading, prepared: Outgoing[]): void {
    const { exchanges, background } = this.context;
    const delivered: Received[] = [];
    for (const { received, rejection } of prepared)
      if (rejection) reader.settle([received], 'OUTCOME_REJECT', rejection);
      else delivered.push(received);
    const settled = new Promise((done) => {
      if (delivered.length === 0) done(undefined);
      reader.settle(delivered, 'OUTCOME_ACKNOWLEDGE', '', { done });
    });
    const ended = prepared.flatMap(({ ends }) => (ends ? exchanges.end(ends, settled) : []));
    if (ended.length > 0) void background.run(Promise.all(ended));
  }
}
