import {
  createEnvelope,
  hasCode,
  isPlatformName,
  StatusError,
  type Envelope,
} from '@entente/contracts';
import { KqmlError, KqmlOutline, KqmlReader, type KqmlMessage } from '@entente/kqml';
import type { Link } from '../net/link.js';
import { OrderedSession } from '../shared/ordered-session.js';
import { limitBehind, loggable, Refusal } from '../shared/refusals.js';
import { readEnvelope } from '../spelling/spelling.js';
import {
  concernsFacilitator,
  facilitate,
  IMPOSTOR,
  isForMailbox,
} from './facilitator/facilitator.js';
import { Module } from './module.js';
import { Outbox } from './outbox.js';
import { createPeer, type Peer, type SessionView, type TripsContext } from './peer.js';

/** One TRIPS connection: it sends each message on as mail, or acts on it as the Facilitator. */
export class Session extends OrderedSession<KqmlOutline | KqmlError> implements SessionView {
  readonly peer: Peer;
  readonly module: Module;
  readonly outbox: Outbox;
  readonly #reader: KqmlReader<KqmlOutline>;

  constructor(
    context: TripsContext,
    link: Link,
    readonly number: number,
  ) {
    const {
      kqmlCharset: charset,
      maxMessageSize: maxBytes,
      maxKqmlDepth: maxDepth,
    } = context.settings;
    const reader = new KqmlReader({ charset, maxBytes, maxDepth }, KqmlOutline.parse);
    super(link, reader);
    this.#reader = reader;
    this.peer = createPeer(context, link);
    this.outbox = new Outbox(this.peer, (name) => this.module.hasName(name));
    this.module = new Module(this.peer, (work) => this.schedule(work));
    context.sessions.add(this);
  }

  onClose(): void {
    const unfinished = this.#reader.end();
    if (unfinished) this.#logFault(unfinished);
    void this.end();
  }

  protected override async release(): Promise<void> {
    const { peer, module } = this;
    // Not through the outbox, which would keep one for a subscriber that has gone as a dead letter.
    for (const envelope of peer.questions.farewells(module.sender))
      peer.context.producer.submit({ envelope, options: module.sendOptionsFor(envelope) });
    await this.outbox.settled();
    await module.close();
    peer.context.sessions.delete(this);
  }

  protected override fail(error: unknown): void {
    // After NOT_FOUND the agent has just ended, and its reader will report that.
    if (!this.peer.stopping.aborted && !hasCode(error, 'NOT_FOUND')) super.fail(error);
  }

  protected take(input: KqmlOutline | KqmlError): Promise<void> | undefined {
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
    } else if (concernsFacilitator(envelope)) return this.#facilitate(input.toMessage(), envelope);
    this.outbox.send(envelope, this.module.sendOptionsFor(envelope));
    return undefined;
  }

  async #takeAfterRecording(message: KqmlOutline): Promise<void> {
    await this.module.recordPackages().catch((error: unknown) => this.fail(error));
    await this.take(message);
  }

  async #facilitate(message: KqmlMessage, envelope: Envelope): Promise<void> {
    const sendOptions = this.module.sendOptionsFor(envelope);
    await this.outbox.settled();
    try {
      await facilitate({
        peer: this.peer,
        module: this.module,
        outbox: this.outbox,
        message,
        envelope,
      });
    } catch (error) {
      if (error instanceof Refusal || error instanceof StatusError)
        this.outbox.refuse(envelope, error.message);
      else this.fail(error);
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
}
