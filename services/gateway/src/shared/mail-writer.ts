// The way from a mailbox to a socket, for the dialects whose agents keep one connection.
import type { InboxReader, ReaderOptions, Received } from '@entente/client';
import {
  envelopeBytes,
  hasExpired,
  onAbort,
  Wakeup,
  type Mail,
  type Opened,
  type Transport,
} from '@entente/contracts';
import { PROCESS_MEMORY, type Clock } from '@entente/runtime';
import type { SharedContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import { skillsReader, type ReaderContext } from '../skills/skills-reader.js';
import { Unwritable } from '../spelling/spelling.js';
import { errorInPlaceOf } from './refusals.js';

/** What a dialect decides about the mail that is written for it. */
export interface MailRules {
  dialect: string;
  charset: BufferEncoding;
  /** With whatever ends a message. */
  print(mail: Mail, position: number): string | Unwritable;
  /** Why the agent is to hear nothing of it. It becomes a dead letter. */
  whyWithheld?(mail: Received): string | undefined;
  onWriting(mail: Received): void;
  onRejected(mail: Received, reason: string): void;
  /** What must be done before the agent can read this mail. It must not reject. */
  beforeWrite?(mail: Received[]): Promise<void> | undefined;
  /** The operating system has taken it. Acknowledging is up to the dialect. */
  onWritten?(mail: Received[], bytes: number): void;
}

/** Reads one inbox and writes its mail to one link, no faster than the link takes it. */
export class MailWriter {
  readonly reader: InboxReader;
  readonly #clock: Clock;
  /** Bounded by the reader's window. */
  #waiting: Received[] = [];
  /** To call when the write that is under way ends, and when the one after it does. */
  #afterThisWrite: (() => void)[] = [];
  #afterNextWrite: (() => void)[] = [];
  #state: 'new' | 'started' | 'stopped' = 'new';
  #isWriting = false;

  constructor(
    { transport, producer, skills, proxy, clock }: ReaderContext & Pick<SharedContext, 'clock'>,
    private readonly link: Link,
    options: Omit<ReaderOptions, 'onMail'>,
    private readonly rules: MailRules,
  ) {
    this.#clock = clock;
    const paced = pacedByMemory(transport, (done) => this.#whenWritten(done));
    this.reader = skillsReader({ transport: paced, producer, skills, proxy }, rules.dialect, {
      ...options,
      onMail: (mail) => {
        this.#waiting.push(...mail);
        this.#write();
      },
    });
  }

  /** Nothing is written until `start`. */
  open(stopping: AbortSignal): Promise<Opened> {
    const forget = onAbort(stopping, () => void this.reader.close());
    return this.reader.open().finally(forget);
  }

  start(): void {
    if (this.#state === 'new') this.#state = 'started';
    this.#write();
  }

  /** What has not been written stays in the inbox. */
  dropWaiting(): void {
    this.#waiting = [];
    callAll(this.#afterNextWrite);
  }

  stop(): void {
    this.#state = 'stopped';
    this.dropWaiting();
  }

  /** @param release The agent will not be back, so nothing is to be held for it. */
  close(release = false): Promise<void> {
    this.stop();
    return this.reader.close(release);
  }

  #whenWritten(done: () => void): void {
    if (this.#waiting.length > 0 && this.#state !== 'stopped') this.#afterNextWrite.push(done);
    else if (this.#isWriting) this.#afterThisWrite.push(done);
    else done();
  }

  /** One write at a time, so that mail is judged as late as can be. */
  #write(): void {
    const { link, rules } = this;
    if (this.#state !== 'started' || this.#isWriting || !link.isOpen) return;
    const nowMs = this.#clock.now();
    const batch: Received[] = [];
    let text = '';
    for (const mail of this.#waiting) text += this.#admit(mail, nowMs, batch);
    if (text === '') return this.dropWaiting();

    this.#waiting = [];
    this.#afterThisWrite = this.#afterNextWrite.splice(0);
    const bytes = Buffer.from(text, rules.charset);
    this.#isWriting = true;
    const done = (isWritten: boolean): void => {
      this.#isWriting = false;
      callAll(this.#afterThisWrite);
      if (!isWritten) return;
      rules.onWritten?.(batch, bytes.length);
      this.#write();
    };
    const ready = rules.beforeWrite?.(batch);
    if (!ready) return link.writeMail(bytes, done);
    void ready.then(() =>
      this.#state === 'started' && link.isOpen ? link.writeMail(bytes, done) : done(false),
    );
  }

  /** Gives the text to write, and either adds the mail to the batch or settles it. */
  #admit(mail: Received, nowMs: number, batch: Received[]): string {
    const { rules, reader } = this;
    const { message, position } = mail;
    if (hasExpired(message, nowMs)) {
      reader.settle([mail], 'OUTCOME_EXPIRE');
      return '';
    }
    const withheld = rules.whyWithheld?.(mail);
    const text = withheld ? new Unwritable(withheld) : rules.print(message, position);
    if (typeof text === 'string') {
      rules.onWriting(mail);
      batch.push(mail);
      return text;
    }
    reader.settle([mail], 'OUTCOME_REJECT', text.message);
    rules.onRejected(mail, text.message);
    const error = !withheld && errorInPlaceOf(message, text.message);
    const notice = error && rules.print(error, position);
    return typeof notice === 'string' ? notice : '';
  }
}

function callAll(callbacks: (() => void)[]): void {
  for (const callback of callbacks.splice(0)) callback();
}

/**
 * The transport, for a reader whose mail goes to a socket. It is handed mail only while the process
 * has memory for it.
 *
 * @param whenWritten Calls back once the mail handed over so far has been written, or never will be.
 */
function pacedByMemory(transport: Transport, whenWritten: (done: () => void) => void): Transport {
  const receiveMessages: Transport['receiveMessages'] = async function* (request, options) {
    const granted = new Wakeup();
    const signal = options?.signal;
    const forgetSignal = onAbort(signal, granted.notify);
    try {
      for await (const response of transport.receiveMessages(request, options)) {
        const share = PROCESS_MEMORY.legacy.share(granted.notify);
        share.holdOrQueue(
          response.deliveries.reduce(
            (sum, { message }) => sum + envelopeBytes(message!.envelope!),
            0,
          ),
        );
        while (share.isWaiting && !signal?.aborted) await granted.wait();
        try {
          if (signal?.aborted) return;
          yield response;
        } finally {
          whenWritten(() => share.release());
        }
      }
    } finally {
      forgetSignal();
    }
  };
  return Object.create(transport, { receiveMessages: { value: receiveMessages } }) as Transport;
}
