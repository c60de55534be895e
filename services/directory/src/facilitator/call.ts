import type { InboxReader, Received } from '@entente/client';
import {
  isPlatformName,
  isRefusal,
  sendOptions,
  StatusError,
  type Envelope,
  type Mail,
  type SendOptions,
} from '@entente/contracts';
import type { DirectoryContext } from '../context.js';
import { askerOf, letterTo, refusal, whileAsking, type Asker, type Letter } from './asker.js';

const MAX_COMMENT_LENGTH = 1000;
/** How much may wait to be sent while one message goes to many. */
export const MAX_PENDING_BYTES = 32 * 1024 * 1024;

/** Thrown to answer with `sorry`. A `StatusError` is answered with `error`. */
export class Sorry extends Error {}

/** Resolves with the transport's refusal, if there is one. */
export function post(
  { producer }: Pick<DirectoryContext, 'producer'>,
  letter: Letter,
): Promise<StatusError | undefined> {
  return new Promise((done) => producer.submit({ ...letter, done }));
}

/** One message in the facilitator's mailbox. Its handler ends it in exactly one of these ways. */
export class Call {
  readonly mail: Mail;
  readonly envelope: Envelope;
  readonly asker: Asker;
  readonly #reader: InboxReader;
  readonly #received: Received;

  constructor(reader: InboxReader, received: Received) {
    this.#reader = reader;
    this.#received = received;
    this.mail = received.message;
    this.envelope = this.mail.envelope;
    this.asker = askerOf(this.mail);
  }

  /** The same at each delivery. Ids alone start over with a new store. */
  get id(): string {
    return `${this.mail.acceptedAtMs}-${this.mail.id}`;
  }

  /** Options for what is sent on the sender's behalf, with its origin and no more time to live. */
  passingOn(nowMs: number, more: Partial<SendOptions> = {}): SendOptions {
    const { origin, traceparent, expiresAtMs } = this.mail;
    const ttlMs = expiresAtMs && Math.max(1, expiresAtMs - nowMs);
    return sendOptions({ origin, traceparent, ttlMs, ...more });
  }

  /** In one commit with the letter. Resolves with the transport's refusal of that, if any. */
  acknowledge(letter?: Letter): Promise<StatusError | undefined> {
    return new Promise((done) =>
      this.#reader.settle([this.#received], 'OUTCOME_ACKNOWLEDGE', '', { ...letter, done }),
    );
  }

  async answer(fields: Partial<Envelope>): Promise<void> {
    if (!this.#isAnswerable) return this.reject('it has no sender to answer');
    const error = await this.acknowledge(letterTo(this.asker, fields));
    if (error && error.code !== 'NOT_FOUND') throw error;
  }

  /** Says that it is done, to a sender that waits to hear so. */
  async confirm(): Promise<void> {
    // CASA labels even what it wants no answer to.
    if (this.asker.label && this.#isAnswerable && this.mail.origin.dialect !== 'casa')
      await this.answer({ performative: 'reply' });
    else await this.acknowledge();
  }

  async refuse(performative: 'error' | 'sorry', comment: string): Promise<void> {
    if (!this.#isAnswerable) return this.reject(comment);
    const fields = refusal(performative, comment.slice(0, MAX_COMMENT_LENGTH));
    const error = await this.acknowledge(letterTo(this.asker, fields));
    // A refusal that is too large to send takes its settlement with it. Settling twice is harmless.
    if (error) this.reject(comment);
  }

  reject(reason: string): void {
    this.#reader.settle([this.#received], 'OUTCOME_REJECT', reason);
  }

  retry(reason: string): void {
    this.#reader.settle([this.#received], 'OUTCOME_RETRY', reason);
  }

  get #isAnswerable(): boolean {
    const { sender } = this.envelope;
    return sender !== '' && !isPlatformName(sender) && !isRefusal(this.envelope);
  }
}

/** Tells an asker that has cancelled a stream that nothing more will come. */
export async function endStream(
  sender: Pick<DirectoryContext, 'producer'>,
  asker: Asker,
): Promise<void> {
  // Legacy agents answer an `eos` that they do not expect with errors.
  if (asker.origin.dialect || !asker.label) return;
  const options = { ...whileAsking(asker), deadLetterIfRefused: false };
  await post(sender, letterTo(asker, { performative: 'eos' }, options));
}
