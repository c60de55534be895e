import type { Received } from '@entente/client';
import {
  kqmlValue,
  LAST_DATE_MS,
  nameKey,
  type Agent,
  type Mail,
  type Opened,
  type ReadMode,
} from '@entente/contracts';
import { messageIds } from '@entente/runtime';
import { findAgent } from '../shared/agents.js';
import { MailWriter, type MailRules } from '../shared/mail-writer.js';
import { Refusal } from '../shared/refusals.js';
import type { ReplyTraces } from '../shared/reply-traces.js';
import { isLatin1, printMail, Unwritable } from '../spelling/spelling.js';
import { Numbering } from './numbering.js';
import type { Session } from './session.js';
import { JATLITE } from './settings.js';

/** Delivery pauses while this much is undeleted. It is also the most held for an agent that does not read. */
const WINDOW = { maxMessages: 10_000, maxBytes: 8 * 1024 * 1024 };
const MESSAGE_NUMBER = 'message-number';

/** Writes an agent's mail to one connection. A message stays in the transport until it is deleted. */
export class Mailbox implements MailRules {
  readonly dialect = JATLITE;
  readonly charset: BufferEncoding;
  readonly #writer: MailWriter;
  #opened: Opened | undefined;
  #numbering = new Numbering(0);

  constructor(
    private readonly session: Session,
    readonly agent: Agent,
    mode: ReadMode,
    private readonly traces: ReplyTraces,
  ) {
    const { context, link } = session;
    this.charset = context.settings.jatliteCharset;
    const options = {
      request: { agent: agent.name, mode, ...WINDOW },
      onEnd: () => link.close('its agent connected anew, or was deleted'),
      onNewInbox: () => {
        this.#writer.dropWaiting();
        this.#numbering.forgetWritten();
        // If it is the same inbox, the store has gone back, and the agent carries on.
        if (this.#writer.reader.inboxId !== this.#opened?.inboxId)
          link.close('its agent was deleted');
      },
    };
    this.#writer = new MailWriter(context, link, options, this);
  }

  async open(): Promise<void> {
    const { context } = this.session;
    this.#opened = await this.#writer.open(context.stopping);
    this.#numbering = new Numbering(this.#opened.nextPosition - 1);
    // A reader is opened by name, and the name may just have passed to someone else.
    if ((await findAgent(context, this.agent.name))?.id === this.agent.id) return;
    await this.close();
    throw new Refusal('the registration has ended');
  }

  startWriting(): void {
    this.#writer.start();
  }

  /** Deleting one twice does no harm. */
  delete(numbers: number[]): void {
    if (numbers.length > WINDOW.maxMessages)
      throw new Refusal(`${WINDOW.maxMessages} messages at most can be deleted at once`);
    const { inboxId } = this.#opened!;
    // A number does not say when its message was accepted.
    const message = { acceptedAtMs: LAST_DATE_MS };
    const mail = this.#numbering
      .take(numbers)
      .map((position) => ({ inboxId, position, message }) as Received);
    this.#writer.reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
  }

  close(): Promise<void> {
    return this.#writer.close();
  }

  onWriting({ message, position }: Received): void {
    this.#numbering.noteWritten(position);
    this.traces.remember(message);
  }

  onRejected({ message, position }: Received, reason: string): void {
    this.#numbering.noteRejected(position);
    const fields = { agent: this.agent.name, ...messageIds(message), reason };
    this.session.warn(fields, 'mail for a JATLite agent became a dead letter');
  }

  print(mail: Mail, position: number): string | Unwritable {
    const { jatliteTerminator, jatliteCharset } = this.session.context.settings;
    const terminator = String.fromCharCode(jatliteTerminator);
    const text = this.#printNumbered(mail, position);
    if (text instanceof Unwritable) return text;
    if (text.includes(terminator))
      return new Unwritable(
        `it has byte ${jatliteTerminator}, which ends a JATLite message (--jatlite-terminator)`,
      );
    if (jatliteCharset === 'latin1' && !isLatin1(text))
      return new Unwritable('it has characters that --jatlite-charset latin1 cannot write');
    return text + terminator;
  }

  #printNumbered({ envelope, origin }: Mail, position: number): string | Unwritable {
    // A sender's own number, as in a reply made from a copy, would have the wrong message deleted.
    const parameters = envelope.parameters
      .filter(({ name }) => nameKey(name) !== nameKey(MESSAGE_NUMBER))
      .concat({
        name: MESSAGE_NUMBER,
        value: kqmlValue(String(this.#numbering.numberOf(position))),
      });
    const audience = { packages: undefined, name: this.agent.name, hasOwnLabels: true };
    return printMail({ envelope: { ...envelope, parameters }, origin }, JATLITE, audience);
  }
}
