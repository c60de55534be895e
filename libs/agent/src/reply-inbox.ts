import { randomBytes } from 'node:crypto';
import { PROCESS_HOLD_MS, type InboxReader, type Received } from '@entente/client';
import type { StatusError } from '@entente/contracts';
import type { Session } from './session.js';

export { inboxOfLabel } from '@entente/contracts';

export interface ReplyInboxOptions {
  /** The caller's own label, for an inbox that serves one question. */
  label?: string;
  window: number;
  onMail(mail: Received[]): void;
  /** The inbox ended while this process was cut off, with whatever it held. */
  onGap?(): void;
  /** It could not be opened, or has stopped for good. */
  onEnd(error: StatusError): void;
}

/** Where answers come: a private inbox of this process, so that they wait behind nothing. */
export class ReplyInbox {
  readonly name = `ask-${randomBytes(8).toString('hex')}`;
  readonly reader: InboxReader;
  /** Undefined once it is open. */
  opening: Promise<void> | undefined;
  #labelCount = 0;

  constructor(session: Session, options: ReplyInboxOptions) {
    const replyLabel = options.label || this.name;
    this.reader = session.reader({
      request: {
        inbox: this.name,
        maxMessages: options.window,
        create: { holdMs: PROCESS_HOLD_MS, replyLabel, maxMessages: 0, maxBytes: 0 },
      },
      onMail: (mail) => options.onMail(mail),
      onNewInbox: () => options.onGap?.(),
      onEnd: (error) => options.onEnd(error),
    });
    this.opening = session.open(this.reader);
    this.opening.then(
      () => (this.opening = undefined),
      (error: StatusError) => options.onEnd(error),
    );
  }

  nextLabel(): string {
    return `${this.name}-${++this.#labelCount}`;
  }

  async close(): Promise<void> {
    await this.reader.close(true);
  }
}
