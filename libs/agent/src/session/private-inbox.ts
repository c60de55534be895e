import { randomBytes } from 'node:crypto';
import { PROCESS_HOLD_MS, type InboxReader, type Received } from '@entente/client';
import { numberedLabel, StatusError, type InboxSpec } from '@entente/contracts';
import type { Session } from './session.js';

/** For an inbox whose end others are waiting to hear of. It rides out a change of replica. */
export const SHORT_HOLD_MS = 5000;

export interface PrivateInboxOptions {
  spec?: Partial<InboxSpec>;
  window: number;
  /** Its mail is never handled, so it needs no signature from the agent's proxy. */
  isUnsigned?: boolean;
  onMail(mail: Received[]): void;
  /** It could not be opened, has stopped for good, or ended while this process was cut off. */
  onEnd(error: StatusError): void;
}

/** An inbox that belongs to this process, so that its mail waits behind nothing. */
export class PrivateInbox {
  readonly name = `ask-${randomBytes(8).toString('hex')}`;
  readonly reader: InboxReader;
  /** Undefined once it is open. */
  opening: Promise<void> | undefined;
  #labelCount = 0;

  constructor(session: Session, options: PrivateInboxOptions) {
    const spec = { holdMs: PROCESS_HOLD_MS, replyLabel: this.name, maxMessages: 0, maxBytes: 0 };
    this.reader = session.reader({
      request: {
        inbox: this.name,
        maxMessages: options.window,
        create: { ...spec, ...options.spec },
      },
      ...(options.isUnsigned && { signatures: undefined }),
      onMail: (mail) => options.onMail(mail),
      onNewInbox: () => {
        const reason =
          'answers may have been missed while the platform was out of reach; ask again';
        options.onEnd(new StatusError('DATA_LOSS', reason));
        void this.close();
      },
      onEnd: (error) => options.onEnd(error),
    });
    this.opening = session.open(this.reader);
    this.opening.then(
      () => (this.opening = undefined),
      (error: StatusError) => options.onEnd(error),
    );
  }

  /** A label whose answers come here. */
  nextLabel(): string {
    return numberedLabel(this.name, ++this.#labelCount);
  }

  close(): Promise<void> {
    return this.reader.close(true);
  }
}
