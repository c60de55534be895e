import { CasaError, FrameReader, type CasaMessage, type CasaUrl } from '@entente/casa';
import {
  FACILITATOR,
  failedPrecondition,
  finishesWithin,
  hasCode,
  messageOf,
} from '@entente/contracts';
import type { Protocol } from '../../net/link.js';
import type { Connection } from '../agents/connection.js';
import { ownName } from '../agents/identity.js';
import type { Peer } from '../agents/peer.js';
import { LEAVING } from '../domains/requests.js';
import { keyOf } from '../exchanges/exchange.js';
import {
  isGatewayUrl,
  isLacUrl,
  lacUrl,
  nameIn,
  type CasaAddress,
  type readAddress,
} from '../format/addresses.js';
import { markupOf, parseIn, type Markup } from '../format/markup.js';
import {
  answer,
  isFaultOfInput,
  objection,
  questionOf,
  refusalOf,
  type Question,
} from '../format/steps.js';
import { readField } from '../format/values.js';
import { UNREGISTERING } from '../lac/lac.js';
import { isAlwaysAnswer, isAnswerToStep } from './answers.js';
import { Dispatcher, type DispatcherContext } from './dispatcher.js';
import { kindOf } from './local-request.js';
import { Outbox, type OutboxContext } from './outbox.js';
import { Senders, type SendersContext } from './senders.js';

/** A notice of why a connection is closed is not worth keeping it open for. */
const LAST_WORD_TIMEOUT_MS = 1000;
const FAREWELLS = new Set([...LEAVING, ...UNREGISTERING]);

type Context = DispatcherContext &
  OutboxContext &
  SendersContext & { readAddress: typeof readAddress };

interface Parsed {
  message: CasaMessage;
  markup: Markup;
}

/** Reads one connection's frames in order, and works out whom each is from. */
export class Session implements Protocol {
  readonly #frames: FrameReader;
  readonly #senders: Senders;
  readonly #outbox: Outbox;
  readonly #dispatcher: Dispatcher;
  #taken: Promise<void> = Promise.resolve();
  #lastSender: Peer | undefined;

  constructor(
    private readonly context: Context,
    private readonly connection: Connection,
    dialledFor?: Peer,
  ) {
    this.#frames = new FrameReader({ maxBytes: context.settings.maxMessageSize });
    this.#senders = new Senders(context, connection, dialledFor);
    this.#outbox = new Outbox(context, connection);
    this.#dispatcher = new Dispatcher(context, connection, this.#senders, this.#outbox);
  }

  get isMidMessage(): boolean {
    return this.#frames.isMidFrame;
  }

  onBytes(bytes: Buffer): number {
    this.connection.noteUse();
    const frames = this.#frames.push(bytes);
    if (frames.length === 0) return 0;
    this.#taken = this.context.background.run(this.#taken.then(() => this.#takeFrames(frames)));
    this.connection.link.holdInput(this.#taken);
    return frames.length;
  }

  onClose(): void {
    this.connection.onClose();
  }

  /** Looks up together what a run of answers refers to, rather than once for each. */
  async #readAhead(messages: CasaMessage[]): Promise<void> {
    const agentId = this.#lastSender?.id;
    const keys: string[] = [];
    for (const message of agentId ? messages : []) {
      const label = message.get('in-reply-to');
      const receiver = label && message.performative !== 'agree' && this.#receiverOf(message);
      if (receiver && !(receiver instanceof Error))
        keys.push(keyOf({ agentId: agentId!, writer: nameIn(receiver.url) }, readField(label)));
    }
    await this.#outbox.readAhead(keys);
  }

  async take(message: CasaMessage): Promise<void> {
    const { connection, context } = this;
    let sender: CasaAddress | undefined;
    let peer: Peer | undefined;
    let question: Question | undefined;
    try {
      sender = context.readAddress('sender', message.get('sender'), connection.link.remoteAddress);
      const receiver = this.#receiverOf(message);
      const to = receiver instanceof Error ? undefined : receiver.url;
      const isForeign = !!to && context.forwarding.isForeign(to, connection, sender.url);
      const addressed = isForeign ? undefined : to;
      if (addressed?.port) connection.addressed = addressed;
      question = questionOf(message, this.#answeringAs(to, isForeign), connection.markup);
      if (isGatewayUrl(sender.url))
        return this.#refuseOwnFrame(message, sender.url, question, isForeign);

      // An agent that has unregistered may have more to say as it goes, and must not come back for it.
      const mayBeGone = isAnswerToStep(message) || FAREWELLS.has(kindOf(message));
      peer = await this.#senders.sender(sender, addressed, !mayBeGone);
      if (!peer) return;
      this.#lastSender = peer;
      if (receiver instanceof Error) throw receiver;
      const incoming = { message, connection, peer, sender: sender.url, question };
      await this.#dispatcher.dispatch(incoming, receiver, isForeign);
    } catch (error) {
      if (!isFaultOfInput(error)) throw error;
      connection.warn(error.message, 'refused a message from a CASA agent');
      if (!sender || !question || isAlwaysAnswer(message)) return;
      const refusal = answer(question, refusalOf(error), context.clock.now());
      if (peer) void connection.tell(peer, refusal, question.markup);
      // Nothing can be signed for one that could not be admitted, unless its name is another's.
      else if (
        !context.protections.has(ownName(sender.url)) ||
        hasCode(error, 'FAILED_PRECONDITION')
      )
        connection.tellStranger(sender.url, refusal);
    }
  }

  async #takeFrames(frames: (string | CasaError)[]): Promise<void> {
    const parsed: Parsed[] = [];
    let excess: CasaError | undefined;
    for (const frame of frames) {
      if (frame instanceof CasaError && frame.kind === 'limit') excess = frame;
      if (excess) break;
      const one = this.#parse(frame);
      if (one) parsed.push(one);
    }
    await this.#readAhead(parsed.map(({ message }) => message));
    for (const { message, markup } of parsed) {
      // One chunk may hold hundreds of requests for a long list.
      if (this.connection.backlog) await this.connection.backlog;
      this.connection.markup = markup;
      await this.take(message);
    }
    // The length may as well be garbage, and skipping that much would swallow good frames.
    if (excess) await this.#hangUp(`${excess.message} (--max-message-size)`);
    await this.#outbox.submitted();
  }

  #parse(frame: string | CasaError): Parsed | undefined {
    try {
      if (frame instanceof CasaError) throw frame;
      const markup = markupOf(frame);
      return { message: parseIn(markup, frame), markup };
    } catch (error) {
      if (!(error instanceof CasaError)) throw error;
      this.connection.warn(messageOf(error), 'dropped input from a CASA agent');
      return undefined;
    }
  }

  /** Says why, if it is known whom to tell. */
  async #hangUp(reason: string): Promise<void> {
    const { connection, context } = this;
    await this.#outbox.submitted();
    if (this.#lastSender) {
      const question = { performative: 'frame', addressedAs: connection.urlFor(FACILITATOR) };
      const notice = answer(question, objection('not-understood', reason), context.clock.now());
      const told = connection.tell(this.#lastSender, notice, connection.markup);
      await finishesWithin(LAST_WORD_TIMEOUT_MS, told);
    }
    connection.link.close(reason);
  }

  /** The error is kept until it is known whom to tell. */
  #receiverOf(message: CasaMessage): CasaAddress | Error {
    try {
      return this.context.readAddress(
        'receiver',
        message.get('receiver'),
        this.connection.link.localAddress,
      );
    } catch (error) {
      if (isFaultOfInput(error)) return error;
      throw error;
    }
  }

  #answeringAs(receiver: CasaUrl | undefined, isForeign: boolean): string {
    const { connection } = this;
    if (!receiver) return connection.urlFor(FACILITATOR);
    if (receiver.port !== 0 && (receiver.name || isForeign)) return receiver.toString();
    return isLacUrl(receiver) ? lacUrl(connection.endpoint) : connection.urlFor(nameIn(receiver));
  }

  /**
   * Only the gateway writes its own URLs as senders, so this tells a loop from an honest repeat
   * with no memory. The refusal goes back the way that the frame came, and so to whoever asked.
   */
  #refuseOwnFrame(
    message: CasaMessage,
    sender: CasaUrl,
    question: Question,
    isForeign: boolean,
  ): void {
    const { connection, context } = this;
    const cause = isForeign
      ? 'the message came back to the gateway that forwarded it'
      : "the :sender is one of the gateway's own URLs";
    connection.warn(cause, 'refused a message from a CASA agent');
    if (!isForeign || isAlwaysAnswer(message)) return;
    const refusal = refusalOf(failedPrecondition(cause));
    connection.tellStranger(sender, answer(question, refusal, context.clock.now()));
  }
}
