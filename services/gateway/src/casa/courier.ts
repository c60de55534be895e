import { InboxReader, type Received } from '@entente/client';
import { finishesWithin, hasCode, hasExpired } from '@entente/contracts';
import type { CasaContext } from './context.js';
import { post, prepare, type Letter } from './deliver.js';
import { findAgents } from './identity.js';
import type { Peer } from './peer.js';
import { sleep } from './tasks.js';

/** Small, since thousands of agents may be out of reach at once. One message always gets through. */
const WINDOW_BYTES = 256 * 1024;
const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 5000;
/** A peer that has stopped reading must not hold up a handover or a shutdown. */
const WRITE_GRACE_MS = 1000;

/** One spell as the reader of an agent's mail. */
interface Shift {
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
export class Courier {
  #shift: Shift | undefined;
  #stopped: Promise<void> = Promise.resolve();
  #napping: AbortController | undefined;

  constructor(
    private readonly context: CasaContext,
    private readonly peer: Peer,
  ) {}

  /** Reading, or about to. */
  get isOnDuty(): boolean {
    return this.#shift !== undefined;
  }

  /** Set while this replica is the reader, and aborted when it stops being so. */
  get duty(): AbortSignal | undefined {
    return this.#shift?.isOpen ? this.#shift.ended.signal : undefined;
  }

  get hasMail(): boolean {
    return (this.#shift?.queue.length ?? 0) > 0;
  }

  /** Resolves with whether this replica is the reader. */
  async start(): Promise<boolean> {
    await this.#stopped;
    if (this.peer.isGone || this.context.stopping.aborted) return false;
    return (this.#shift ??= this.#begin()).opened;
  }

  /** What was written is acknowledged first, so that the next reader repeats nothing. */
  stop(): Promise<void> {
    const shift = this.#shift;
    if (!shift) return this.#stopped;
    this.#shift = undefined;
    shift.ended.abort();
    this.wake();
    return (this.#stopped = finishesWithin(WRITE_GRACE_MS, Promise.resolve(shift.delivering)).then(
      () => shift.reader.close(),
    ));
  }

  /** There may be a way to the agent now. */
  wake(): void {
    this.#napping?.abort();
  }

  #begin(): Shift {
    const { transport, producer, tasks, roster } = this.context;
    const onEnd = (): void => {
      if (this.#shift === shift) void tasks.run(this.stop().then(() => roster.check(this.peer)));
    };
    const reader = new InboxReader(transport, producer, {
      request: { agent: this.peer.name, mode: 'READ_MODE_IF_FREE', maxBytes: WINDOW_BYTES },
      onMail: (mail) => {
        shift.queue.push(...mail);
        this.#deliverSoon(shift);
      },
      onEnd,
      onNewInbox: onEnd,
    });
    const shift: Shift = {
      reader,
      queue: [],
      isOpen: false,
      ended: new AbortController(),
      opened: Promise.resolve(false),
    };
    shift.opened = this.#open(shift);
    return shift;
  }

  async #open(shift: Shift): Promise<boolean> {
    const { context, peer } = this;
    try {
      await shift.reader.open();
      // A reader is opened by name, and the name may just have passed to someone else.
      const [agent] = await findAgents(context, [peer.name]);
      shift.isOpen = agent?.id === peer.id;
      if (!shift.isOpen) context.roster.forget(peer);
      else if (peer.isProtected) void context.stepRelay.collect();
      this.#deliverSoon(shift);
      return shift.isOpen;
    } catch (error) {
      if (this.#shift === shift) void this.stop();
      if (hasCode(error, 'NOT_FOUND')) context.roster.forget(peer);
      else if (!hasCode(error, 'ALREADY_EXISTS', 'CANCELLED')) throw error;
      return false;
    }
  }

  #deliverSoon(shift: Shift): void {
    if (!shift.isOpen || shift.delivering || shift.queue.length === 0) return;
    const delivered = this.#deliver(shift).then(
      () => {
        shift.delivering = undefined;
        if (this.#shift === shift) this.#deliverSoon(shift);
      },
      (error: unknown) => {
        // The mail goes back to the transport, and the next sweep starts afresh.
        if (this.#shift === shift) void this.stop();
        throw error;
      },
    );
    shift.delivering = this.context.tasks.run(delivered);
  }

  async #deliver(shift: Shift): Promise<void> {
    const { context, peer } = this;
    const { clock, settings, log } = context;
    let failures = 0;
    let giveUpAtMs = Infinity;
    while (this.#shift === shift && this.#dropExpired(shift) > 0) {
      const isReached = await peer.reach();
      // The transport is calling this mail back, and the next sweep starts afresh.
      if (await this.#holdsUnjudged(shift)) return void this.stop();
      if (isReached && (await this.#writeQueue(shift))) return;
      if (this.#shift !== shift) return;
      const cause = peer.obstacle || 'its connection broke';
      if (failures === 0) {
        giveUpAtMs = clock.elapsed() + settings.casaHold;
        log.info({ agent: peer.name, cause }, 'holding mail for a CASA agent');
      } else if (clock.elapsed() >= giveUpAtMs && !peer.hasRoute) {
        const reason = `${peer.name} could not be reached for ${settings.casaHold} ms (--casa-hold): ${cause}`;
        return void context.tasks.run(context.roster.dismiss(peer, reason));
      }
      context.roster.offer(peer);
      const backOffMs = Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** failures++);
      const delayMs = Math.max(FIRST_RETRY_MS, Math.min(backOffMs, giveUpAtMs - clock.elapsed()));
      // A new connection is tried at once, but not one that keeps taking nothing.
      if (!peer.hasRoute || (isReached && failures > 1))
        await sleep(clock, delayMs, (this.#napping = new AbortController()).signal);
    }
  }

  /** Whether it has mail in hand from before the agent was protected. */
  async #holdsUnjudged({ queue }: Shift): Promise<boolean> {
    const { context, peer } = this;
    const { isProtected } = peer;
    if (queue.every(({ message }) => Boolean(message.signature) === isProtected)) return false;
    await context.protections.refresh([peer.name]);
    return peer.isProtected && queue.some(({ message }) => !message.signature);
  }

  /** Returns how much is left. */
  #dropExpired(shift: Shift): number {
    const nowMs = this.context.clock.now();
    const isExpired = ({ message }: Received): boolean => hasExpired(message, nowMs);
    shift.reader.settle(shift.queue.filter(isExpired), 'OUTCOME_EXPIRE');
    shift.queue = shift.queue.filter((one) => !isExpired(one));
    return shift.queue.length;
  }

  /** Says whether any of it got through. */
  async #writeQueue(shift: Shift): Promise<boolean> {
    const { context, peer } = this;
    const letters = await prepare(context, peer, [...shift.queue]);
    const results = await Promise.all(letters.map((letter) => post(context, peer, letter)));
    const written = letters.filter((_, index) => results[index]);
    this.#settle(shift, written);
    const done = new Set(written.map(({ received }) => received));
    shift.queue = shift.queue.filter((one) => !done.has(one));
    peer.lastActiveMs = context.clock.elapsed();
    return written.length > 0;
  }

  #settle({ reader }: Shift, letters: Letter[]): void {
    const { exchanges, tasks } = this.context;
    const delivered: Received[] = [];
    for (const { received, rejection } of letters)
      if (rejection) reader.settle([received], 'OUTCOME_REJECT', rejection);
      else delivered.push(received);
    const settled = new Promise((done) => {
      if (delivered.length === 0) done(undefined);
      reader.settle(delivered, 'OUTCOME_ACKNOWLEDGE', '', { done });
    });
    const ended = letters.flatMap(({ ends }) => (ends ? exchanges.end(ends, settled) : []));
    if (ended.length > 0) void tasks.run(Promise.all(ended));
  }
}
