import { createEnvelope, isPlatformName, StatusError, type Envelope } from '@entente/contracts';
import { KqmlError, KqmlReader, type KqmlMessage } from '@entente/kqml';
import type { Link, Protocol } from '../net/link.js';
import { readEnvelope } from '../spelling/spelling.js';
import type { TripsContext } from './context.js';
import { isForMailbox } from './facilitator/facilitation.js';
import { concernsFacilitator, facilitate, IMPOSTOR } from './facilitator/facilitator.js';
import { InOrder } from '../shared/in-order.js';
import { Module, type Chore } from './module.js';
import { Outbox } from './outbox.js';
import { createPeer, type Peer } from './peer.js';
import { limitBehind, loggable, Refusal } from '../shared/refusals.js';

type Input = KqmlMessage | KqmlError | Chore;

/** One TRIPS connection. Whatever it sends takes effect in order. */
export class Session implements Protocol {
  /** Counts this gateway's connections, and names one that has no name. */
  readonly number: number;
  readonly peer: Peer;
  readonly module: Module;
  readonly outbox: Outbox;
  readonly #reader: KqmlReader;
  readonly #input: InOrder<Input>;
  #ended: Promise<void> | undefined;

  constructor(context: TripsContext, link: Link, number: number) {
    const { kqmlCharset, maxMessageSize, maxKqmlDepth } = context.settings;
    this.number = number;
    this.peer = createPeer(context, link);
    this.outbox = new Outbox(this.peer, (name) => this.module.hasName(name));
    this.module = new Module(this.peer, (chore) => {
      if (!this.#ended) this.#input.add(chore);
    });
    this.#reader = new KqmlReader({
      charset: kqmlCharset,
      maxBytes: maxMessageSize,
      maxDepth: maxKqmlDepth,
    });
    this.#input = new InOrder(
      (input) => this.#take(input),
      (untilIdle) => link.holdInput(untilIdle),
    );
    context.sessions.add(this);
  }

  get isMidMessage(): boolean {
    return this.#reader.isMidMessage;
  }

  onBytes(bytes: Buffer): number {
    const results = this.#reader.push(bytes);
    for (const result of results) this.#input.add(result);
    return results.length;
  }

  /** So a script that waits for the connection to close knows that its messages are on disk. */
  onInputEnd(): Promise<void> {
    return this.end();
  }

  onClose(): void {
    const unfinished = this.#reader.end();
    if (unfinished) this.#logFault(unfinished);
    void this.end();
  }

  /** Acts on the messages that have been read, then closes the readers. */
  end(): Promise<void> {
    return (this.#ended ??= new Promise((resolve) =>
      this.#input.add(async () => {
        this.#endSubscriptions();
        await this.outbox.settled();
        await this.module.close();
        this.peer.context.sessions.delete(this);
        resolve();
      }),
    ));
  }

  #endSubscriptions(): void {
    const { peer, module } = this;
    // Not through the outbox, which would keep one for a subscriber that has gone as a dead letter.
    for (const envelope of peer.traces.farewells(module.sender))
      peer.context.producer.submit({ envelope, options: module.sendOptionsFor(envelope) });
  }

  #take(input: Input): Promise<void> | undefined {
    if (typeof input === 'function') return input().catch((error) => this.#fail(error));
    if (input instanceof KqmlError) return this.#takeFault(input);
    if (this.peer.packages.learnFrom(input)) return this.#takeAfterRecording(input);
    const envelope = readEnvelope(input);
    if (isPlatformName(envelope.sender)) {
      envelope.sender = this.module.sender;
      return this.#refuse(envelope, IMPOSTOR);
    }
    envelope.sender ||= this.module.sender;
    if (isForMailbox(input, envelope)) {
      if (!envelope.sender)
        return this.#refuse(envelope, `${input.performative} needs a name; register first`);
    } else if (concernsFacilitator(input, envelope)) return this.#facilitate(input, envelope);
    this.outbox.send(envelope, this.module.sendOptionsFor(envelope));
    return undefined;
  }

  async #takeAfterRecording(message: KqmlMessage): Promise<void> {
    await this.module.recordPackages().catch((error: unknown) => this.#fail(error));
    await this.#take(message);
  }

  async #facilitate(message: KqmlMessage, envelope: Envelope): Promise<void> {
    const sendOptions = this.module.sendOptionsFor(envelope);
    await this.outbox.settled();
    try {
      await facilitate({ session: this, message, envelope });
    } catch (error) {
      if (error instanceof Refusal || error instanceof StatusError)
        this.outbox.refuse(envelope, error.message);
      else this.#fail(error);
    }
    if (!envelope.receiver) this.outbox.send(envelope, sendOptions);
  }

  /** TRIPS answers no malformed text. A limit or a charset is ours, so the module is told of it. */
  #takeFault(fault: KqmlError): Promise<void> | undefined {
    this.#logFault(fault);
    const setting = fault.kind === 'encoding' ? '--kqml-charset latin1' : limitBehind(fault);
    if (!setting) return undefined;
    const cause = createEnvelope({ sender: this.module.sender });
    return this.#refuse(cause, `${fault.message}; see ${setting}`);
  }

  async #refuse(cause: Envelope, comment: string): Promise<void> {
    await this.outbox.settled();
    this.outbox.refuse(cause, comment);
  }

  #logFault(fault: KqmlError): void {
    const fields = { agent: this.module.sender, ...loggable(fault) };
    this.peer.warn(fields, 'skipped bad input from a TRIPS module');
  }

  #fail(error: unknown): void {
    if (this.peer.signal.aborted) return;
    // The agent has just ended, and its reader will report that.
    if (error instanceof StatusError && error.code === 'NOT_FOUND') return;
    this.peer.link.log.error({ err: error }, 'a TRIPS connection failed unexpectedly');
    this.peer.link.close();
  }
}
