import {
  createEnvelope,
  isRefusal,
  PLATFORM_ORIGIN,
  sendOptions,
  textValue,
  type Envelope,
  type SendOptions,
  type StatusError,
} from '@entente/contracts';
import { findAgent } from '../shared/agents.js';
import { whyNotSent } from '../shared/refusals.js';
import { hasOddLabels, printNative } from '../spelling/spelling.js';
import { writable, type Peer } from './peer.js';
import { TRIPS } from './settings.js';

const FACILITATOR_STAMP = 'FACILITATOR';
const REPLY_LAYOUT = ':sender :receiver :in-reply-to';
const REPLY_OPTIONS = sendOptions({ origin: PLATFORM_ORIGIN });
/** Replies that have no mailbox to wait in are dropped once this much is unread. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

/** All that one connection sends to the transport: its own messages, and the replies to them. */
export class Outbox {
  #unanswered = 0;
  #lookingUp = Promise.resolve();

  constructor(
    private readonly peer: Peer,
    private readonly isOwnName: (name: string) => boolean,
  ) {}

  send(envelope: Envelope, options: SendOptions): void {
    const peer = this.peer;
    peer.hasOwnLabels ||= hasOddLabels(envelope);
    this.#unanswered++;
    peer.context.producer.submit({
      envelope,
      options: peer.questions.optionsFor(envelope, options),
      done: (error, receipt) => {
        this.#unanswered--;
        if (error) this.#onRefused(envelope, error);
        else if (receipt?.receiverCount) peer.openTasks?.forEach((tasks) => tasks.onSent(envelope));
      },
    });
  }

  /** Resolves once all that was sent has been stored or refused, and each refusal is on its way. */
  async settled(): Promise<void> {
    for (let lookedUp; lookedUp !== this.#lookingUp || this.#unanswered > 0;) {
      await (lookedUp = this.#lookingUp);
      if (this.#unanswered > 0) await this.peer.context.producer.flush();
    }
  }

  /** Never in answer to an `error` or a `sorry`, or two parties could trade them for ever. */
  refuse(cause: Envelope, comment: string): void {
    if (isRefusal(cause)) return;
    const parameters = [{ name: 'comment', value: textValue(writable(this.peer, comment)) }];
    this.reply(cause, { performative: 'error', parameters });
  }

  /**
   * As in TRIPS, to the module named in `:sender`, and otherwise straight to the socket. Other kinds
   * of agent trust the platform's word, so no module may have it sent to one by borrowing its name.
   */
  reply(cause: Envelope, fields: Partial<Envelope>): void {
    const envelope = createEnvelope({
      ...fields,
      sender: FACILITATOR_STAMP,
      receiver: cause.sender,
      inReplyTo: cause.replyWith,
      layout: REPLY_LAYOUT,
    });
    // A module that is leaving gets no more mail, and its next run did not ask.
    if (this.isOwnName(envelope.receiver))
      return this.peer.link.isOpen ? this.#post(envelope) : this.#write(envelope);
    if (!envelope.receiver) return this.#write(envelope);
    this.#lookingUp = this.#lookingUp.then(async () => {
      const agent = await findAgent(this.peer.context, envelope.receiver).catch(() => undefined);
      if (agent?.spec?.dialect === TRIPS) this.#post(envelope);
      else this.#write(envelope);
    });
    this.peer.link.holdInput(this.#lookingUp);
  }

  #post(envelope: Envelope): void {
    this.#unanswered++;
    this.peer.context.producer.submit({
      envelope,
      options: REPLY_OPTIONS,
      done: (error) => {
        this.#unanswered--;
        if (error) this.#write(envelope);
      },
    });
  }

  #onRefused(envelope: Envelope, error: StatusError): void {
    if (isRefusal(envelope)) {
      const fields = { agent: envelope.sender, code: error.code };
      return this.peer.warn(fields, "could not deliver a TRIPS module's error or sorry");
    }
    this.refuse(envelope, whyNotSent(envelope, error));
  }

  #write(envelope: Envelope): void {
    const { link, context, warn } = this.peer;
    if (link.unwrittenBytes > MAX_UNREAD_BYTES)
      return warn({}, 'dropped a reply to a TRIPS connection that is not reading');
    link.write(Buffer.from(`${printNative(envelope)}\n`, context.settings.kqmlCharset));
  }
}
