import { InboxReader, type Received } from '@entente/client';
import {
  hasExpired,
  kqmlValue,
  nameKey,
  onAbort,
  type Agent,
  type Mail,
  type Opened,
  type ReadMode,
} from '@entente/contracts';
import { messageIds } from '@entente/runtime';
import { findAgent } from '../shared/agents.js';
import { errorInPlaceOf, Refusal } from '../shared/refusals.js';
import type { ReplyTraces } from '../shared/reply-traces.js';
import { isLatin1 } from '../spelling/latin1.js';
import { printForeign, printNative, Unwritable } from '../spelling/spelling.js';
import { JATLITE } from './context.js';
import { Numbering } from './numbering.js';
import type { Session } from './session.js';

/** Delivery pauses while this much is undeleted. It is also the most held for an agent that does not read. */
const WINDOW = { maxMessages: 10_000, maxBytes: 8 * 1024 * 1024 };
const MESSAGE_NUMBER = 'message-number';

/** Writes an agent's mail to one connection. A message stays in the transport until it is deleted. */
export class Mailbox {
  readonly agent: Agent;
  readonly #session: Session;
  readonly #traces: ReplyTraces;
  readonly #reader: InboxReader;
  #opened: Opened | undefined;
  #waiting: Received[] = [];
  #numbering = new Numbering(0);
  #canWrite = false;

  constructor(session: Session, agent: Agent, mode: ReadMode, traces: ReplyTraces) {
    const { transport, producer } = session.context;
    this.agent = agent;
    this.#session = session;
    this.#traces = traces;
    this.#reader = new InboxReader(transport, producer, {
      request: { agent: agent.name, mode, ...WINDOW },
      onMail: (mail) => {
        this.#waiting = this.#waiting.concat(mail);
        this.#write();
      },
      onEnd: () => session.link.close('its agent connected anew, or was deleted'),
      onNewInbox: () => {
        this.#waiting = [];
        this.#numbering.forgetWritten();
        // If it is the same inbox, the store has gone back, and the agent carries on.
        if (this.#reader.inboxId !== this.#opened?.inboxId)
          session.link.close('its agent was deleted');
      },
    });
  }

  async open(): Promise<void> {
    const { context } = this.#session;
    const forget = onAbort(context.stopping, () => void this.#reader.close());
    this.#opened = await this.#reader.open().finally(forget);
    this.#numbering = new Numbering(this.#opened.nextPosition - 1);
    // A reader is opened by name, and the name may just have passed to someone else.
    if ((await findAgent(context, this.agent.name))?.id === this.agent.id) return;
    await this.close();
    throw new Refusal('the registration has ended');
  }

  startWriting(): void {
    this.#canWrite = true;
    this.#write();
  }

  /** Deleting one twice does no harm. */
  delete(numbers: number[]): void {
    if (numbers.length > WINDOW.maxMessages)
      throw new Refusal(`${WINDOW.maxMessages} messages at most can be deleted at once`);
    const { inboxId } = this.#opened!;
    // A number does not say when its message was accepted.
    const message = { acceptedAtMs: Number.MAX_SAFE_INTEGER };
    const mail = this.#numbering
      .take(numbers)
      .map((position) => ({ inboxId, position, message }) as Received);
    this.#reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
  }

  close(): Promise<void> {
    this.#waiting = [];
    return this.#reader.close();
  }

  /** One write at a time, so that mail is judged as late as can be. */
  #write(): void {
    const { link, context } = this.#session;
    if (!this.#canWrite || !link.isOpen) return;
    const text = this.#waiting.map((mail) => this.#admit(mail) ?? '').join('');
    this.#waiting = [];
    if (text === '') return;
    this.#canWrite = false;
    link.write(Buffer.from(text, context.settings.jatliteCharset), (isWritten) => {
      if (isWritten) this.startWriting();
    });
  }

  /** Gives the text to write, or settles mail that must not be written. */
  #admit(mail: Received): string | undefined {
    const { message, position } = mail;
    if (hasExpired(message, this.#session.context.clock.now()))
      return void this.#reader.settle([mail], 'OUTCOME_EXPIRE');
    const text = this.#frame(message, position);
    if (typeof text === 'string') {
      this.#numbering.noteWritten(position);
      this.#traces.remember(message);
      return text;
    }
    this.#numbering.noteRejected(position);
    this.#reject(mail, text.message);
    const error = errorInPlaceOf(message, text.message);
    const notice = error && this.#frame(error, position);
    return notice instanceof Unwritable ? undefined : notice;
  }

  #frame(mail: Mail, position: number): string | Unwritable {
    const { jatliteTerminator, jatliteCharset } = this.#session.context.settings;
    const terminator = String.fromCharCode(jatliteTerminator);
    const text = this.#print(mail, position);
    if (text instanceof Unwritable) return text;
    if (text.includes(terminator))
      return new Unwritable(
        `it has byte ${jatliteTerminator}, which ends a JATLite message (--jatlite-terminator)`,
      );
    if (jatliteCharset === 'latin1' && !isLatin1(text))
      return new Unwritable('it has characters that --jatlite-charset latin1 cannot write');
    return text + terminator;
  }

  #print({ envelope, origin }: Mail, position: number): string | Unwritable {
    // A sender's own number, as in a reply made from a copy, would have the wrong message deleted.
    const parameters = envelope.parameters
      .filter(({ name }) => nameKey(name) !== nameKey(MESSAGE_NUMBER))
      .concat({
        name: MESSAGE_NUMBER,
        value: kqmlValue(String(this.#numbering.numberOf(position))),
      });
    const numbered = { ...envelope, parameters };
    if (origin.dialect === JATLITE) return printNative(numbered);
    const audience = { packages: undefined, name: this.agent.name, hasOwnLabels: true };
    return printForeign(numbered, audience);
  }

  #reject(mail: Received, reason: string): undefined {
    this.#reader.settle([mail], 'OUTCOME_REJECT', reason);
    this.#session.warn(
      { agent: this.agent.name, ...messageIds(mail.message), reason },
      'mail for a JATLite agent became a dead letter',
    );
  }
}
