import type { InboxReader, Received } from '@entente/client';
import { hasExpired, hasPerformative, type Envelope, type Mail } from '@entente/contracts';
import { messageIds, type Cancel } from '@entente/runtime';
import { errorInPlaceOf } from '../shared/refusals.js';
import { printForeign, printNative, Unwritable } from '../spelling/spelling.js';
import { canWrite, tripsName } from './charset.js';
import { TRIPS } from './context.js';
import type { Peer } from './peer.js';

/** The most mail that the gateway holds for a module that has stopped reading. */
export const WINDOW = { maxMessages: 4096, maxBytes: 4 * 1024 * 1024 };
/** Stored mail is larger than its text, so this stays well under half of the window. */
const ACKNOWLEDGE_AT_BYTES = WINDOW.maxBytes / 4;
/** An acknowledgement that waits this long is not in the way of the module's reply. */
const ACKNOWLEDGE_AFTER_MS = 10;

const EXIT = /^\s*\(\s*exit[\s)]/i;

/** Writes one inbox's mail to a module, and acknowledges it once the socket has taken it. */
export class MailWriter {
  readonly #peer: Peer;
  readonly #name: string;
  readonly #reader: InboxReader;
  #waiting: Received[] = [];
  #written: Received[] = [];
  #writtenBytes = 0;
  /** To call when the write that is under way ends, and when the one after it does. */
  #afterThisWrite: (() => void)[] = [];
  #afterNextWrite: (() => void)[] = [];
  #cancelTimer: Cancel | undefined;
  #isWriting = false;
  #isStopped = false;
  #held: { inboxId: number; nextPosition: number } | undefined;

  constructor(peer: Peer, name: string, reader: InboxReader) {
    this.#peer = peer;
    this.#name = name;
    this.#reader = reader;
  }

  /** @param held Marks the mail that was waiting before the module registered. */
  start(held: { inboxId: number; nextPosition: number }): void {
    this.#held = held;
    this.#write();
  }

  add(mail: Received[]): void {
    // Emptied, since the reader keeps its last array alive for as long as it is idle.
    this.#waiting.push(...mail.splice(0));
    this.#write();
  }

  /** Calls back once the mail added so far has been written, or never will be. */
  whenWritten(done: () => void): void {
    if (this.#waiting.length > 0 && !this.#isStopped) this.#afterNextWrite.push(done);
    else if (this.#isWriting) this.#afterThisWrite.push(done);
    else done();
  }

  /** What has not been written stays in the inbox. */
  stop(): void {
    this.#isStopped = true;
    callAll(this.#afterNextWrite);
    this.#acknowledge();
  }

  /** One write at a time, so that mail is judged as late as can be. */
  #write(): void {
    const { link, context } = this.#peer;
    if (!this.#held || this.#isWriting || this.#isStopped || !link.isOpen) return;
    const nowMs = context.clock.now();
    const batch: Received[] = [];
    let text = '';
    for (const mail of this.#waiting) {
      const line = this.#admit(mail, nowMs);
      if (line === undefined) continue;
      if (line instanceof Unwritable) text += this.#errorInPlaceOf(mail, line.message);
      else {
        batch.push(mail);
        text += `${line}\n`;
      }
    }
    this.#waiting = [];
    if (text === '') return callAll(this.#afterNextWrite);
    this.#afterThisWrite = this.#afterNextWrite.splice(0);
    const bytes = Buffer.from(text, context.settings.kqmlCharset);
    this.#isWriting = true;
    link.writeMail(bytes, (isWritten) => {
      this.#isWriting = false;
      callAll(this.#afterThisWrite);
      if (!isWritten) return;
      this.#onWritten(batch, bytes.length);
      this.#write();
    });
  }

  /** Gives the text to write, or settles mail that must not be written. */
  #admit(mail: Received, nowMs: number): string | Unwritable | undefined {
    const { message } = mail;
    if (hasExpired(message, nowMs)) return void this.#reader.settle([mail], 'OUTCOME_EXPIRE');
    const isExit = isExitRequest(message.envelope);
    if (isExit && mail.inboxId === this.#held!.inboxId && mail.position < this.#held!.nextPosition)
      return this.#reject(mail, 'an exit request is not held for a module that is away');
    const line = this.#print(message);
    if (line instanceof Unwritable) return line;
    if (isExit) this.#peer.wasToldToExit = true;
    this.#peer.traces.remember(message);
    this.#peer.askedNames.remember(message.envelope.replyWith, this.#name);
    return line;
  }

  #errorInPlaceOf(mail: Received, reason: string): string {
    this.#reject(mail, reason);
    const error = errorInPlaceOf(mail.message, reason);
    const line = error && this.#print(error);
    return typeof line === 'string' ? `${line}\n` : '';
  }

  #print(mail: Mail): string | Unwritable {
    const line = this.#spell(mail);
    if (line instanceof Unwritable || canWrite(this.#peer, line)) return line;
    return new Unwritable('it has characters that --kqml-charset latin1 cannot write');
  }

  #spell({ envelope, origin, addressing }: Mail): string | Unwritable {
    const addressed =
      addressing === 'ADDRESSING_BROADCAST'
        ? { ...envelope, receiver: tripsName(this.#peer, envelope.receiver) }
        : envelope;
    if (origin.dialect === TRIPS) return printNative(addressed);
    return printForeign(addressed, {
      packages: this.#peer.packages,
      name: this.#name,
      // The platform cites only what the module itself wrote, perhaps on an earlier connection.
      hasOwnLabels: this.#peer.hasOwnLabels || origin.trust === 'TRUST_PLATFORM',
    });
  }

  #reject(mail: Received, reason: string): undefined {
    this.#reader.settle([mail], 'OUTCOME_REJECT', reason);
    this.#peer.warn(
      { agent: this.#name, ...messageIds(mail.message), reason },
      'mail for a TRIPS module became a dead letter',
    );
  }

  #onWritten(batch: Received[], bytes: number): void {
    for (const mail of batch) this.#written.push(mail);
    this.#writtenBytes += bytes;
    const isDue =
      this.#isStopped ||
      this.#written.length >= WINDOW.maxMessages / 2 ||
      this.#writtenBytes >= ACKNOWLEDGE_AT_BYTES;
    if (isDue) this.#acknowledge();
    else
      this.#cancelTimer ??= this.#peer.context.clock.after(ACKNOWLEDGE_AFTER_MS, () =>
        this.#acknowledge(),
      );
  }

  #acknowledge(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#reader.settle(this.#written, 'OUTCOME_ACKNOWLEDGE');
    this.#written = [];
    this.#writtenBytes = 0;
  }
}

function callAll(callbacks: (() => void)[]): void {
  for (const callback of callbacks.splice(0)) callback();
}

function isExitRequest(envelope: Envelope): boolean {
  return EXIT.test(envelope.content?.kqml ?? '') && hasPerformative(envelope, 'request');
}
