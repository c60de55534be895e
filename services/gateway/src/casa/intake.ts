import { CasaError, type CasaMessage, type CasaUrl } from '@entente/casa';
import { FACILITATOR, isPlatformName, StatusError } from '@entente/contracts';
import { isGatewayUrl, nameIn, readUrl } from './addresses.js';
import { isAlwaysAnswer } from './answers.js';
import type { Connection } from './connection.js';
import type { CasaContext } from './context.js';
import { Forwarder, refusalOf } from './forwarder.js';
import { isPing, pingAnswers } from './ping.js';
import { Speakers } from './speakers.js';
import { answer, objection, questionOf } from './steps.js';
import { toEnvelope } from './to-envelope.js';

/** Works out whom the messages of one connection are from and for, one message at a time. */
export class Intake {
  readonly #speakers: Speakers;
  readonly #forwarder: Forwarder;
  #lastSender: CasaUrl | undefined;

  constructor(
    private readonly context: CasaContext,
    private readonly connection: Connection,
  ) {
    this.#speakers = new Speakers(context, connection);
    this.#forwarder = new Forwarder(context, connection);
  }

  async take(message: CasaMessage): Promise<void> {
    const { connection } = this;
    let sender: CasaUrl | undefined;
    let addressedAs = connection.urlFor(FACILITATOR);
    try {
      sender = this.#lastSender = this.#senderOf(message);
      const receiver = readUrl('receiver', message.get('receiver'), connection.link.localAddress);
      if (receiver.port !== 0) connection.addressed = receiver;
      addressedAs =
        receiver.port !== 0 && receiver.name
          ? receiver.toString()
          : connection.urlFor(nameIn(receiver) || FACILITATOR);
      await this.#route(message, sender, receiver, addressedAs);
    } catch (error) {
      if (!(error instanceof CasaError || error instanceof StatusError)) throw error;
      connection.warn(error.message, 'refused a message from a CASA agent');
      if (!sender || isAlwaysAnswer(message)) return;
      const question = questionOf(message, addressedAs);
      const refusal = answer(question, refusalOf(error), this.context.clock.now());
      void connection.answer(refusal.with('receiver', sender.toString()));
    }
  }

  /** Resolves once all that was taken is on its way to the transport. */
  submitted(): Promise<void> {
    return this.#forwarder.submitted();
  }

  /** Says why, if it is known whom to tell. */
  async hangUp(reason: string): Promise<void> {
    const { connection } = this;
    await this.submitted();
    if (this.#lastSender) {
      const question = { performative: 'frame', addressedAs: connection.urlFor(FACILITATOR) };
      const notice = answer(
        question,
        objection('not-understood', reason),
        this.context.clock.now(),
      );
      void connection.answer(notice.with('receiver', this.#lastSender.toString()));
    }
    connection.link.close(reason);
  }

  #senderOf(message: CasaMessage): CasaUrl {
    const url = readUrl('sender', message.get('sender'), this.connection.link.remoteAddress);
    if (!isGatewayUrl(url)) return url;
    throw new StatusError('INVALID_ARGUMENT', "the :sender is one of the gateway's own URLs");
  }

  async #route(
    message: CasaMessage,
    sender: CasaUrl,
    receiver: CasaUrl,
    addressedAs: string,
  ): Promise<void> {
    const { connection, context } = this;
    const peer = await this.#speakers.sender(sender, receiver);
    const question = questionOf(message, addressedAs);
    const name = nameIn(receiver);
    if ((name === '' || isPlatformName(name)) && isPing(message)) {
      for (const step of pingAnswers(question, context.clock.now()))
        void connection.answer(step.with('receiver', sender.toString()));
      return;
    }
    if (name === '') {
      const cause = `the :receiver names no agent; write it as ${connection.urlFor('NAME')}`;
      throw new StatusError('INVALID_ARGUMENT', cause);
    }
    // The message itself is a level of nesting.
    const envelope = toEnvelope(message, context.settings.maxKqmlDepth - 1);
    const replyTo = message.get('reply-to');
    const asker = replyTo
      ? await this.#speakers.replyTo(
          readUrl('reply-to', replyTo, connection.link.remoteAddress),
          sender,
          receiver,
        )
      : peer;
    envelope.sender = typeof asker === 'string' ? asker : asker.name;
    envelope.receiver = name;
    await this.#forwarder.forward({
      message,
      envelope,
      question,
      peer,
      asker: typeof asker === 'string' ? undefined : asker,
    });
  }
}
