import {
  hasCode,
  hasPerformative,
  inboxOfLabel,
  isRefusal,
  refusalEnvelope,
  sendOptions,
  Wakeup,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { reasonFor, reasonOf } from '../errors.js';
import { answersIn, isStream } from '../handling/handler-run.js';
import { HandlerSignal } from '../handling/handler-signal.js';
import { answerEnvelope, reply } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import type { Session } from '../session/session.js';

/** How long an asker may take to say `next`, `rest` or `discard`. */
const IDLE_MS = 10 * 60_000;
const MAX_ANSWERS_IN_FLIGHT = 64;

/** The answers to one `standby`, each made only when it is asked for. */
export class PacedStream {
  readonly context = new HandlerSignal(0);
  readonly query: Mail;
  readonly #session: Session;
  readonly #wakeup = new Wakeup();
  #allowed = 0;

  constructor(session: Session, query: Mail) {
    this.#session = session;
    this.query = query;
  }

  allow(count: number): void {
    this.#allowed += count;
    this.#wakeup.notify();
  }

  /** The asker wants no more. */
  discard(): void {
    // Legacy agents answer an `eos` that they do not expect with errors.
    this.#end(this.query.origin.dialect ? undefined : this.#endOfStream());
  }

  /** The platform has told the asker already. */
  abandon(): void {
    this.#end(undefined);
  }

  /** Says why, since a stream that was cut short must not end as if it were whole. */
  fail(performative: 'error' | 'sorry', comment: string): void {
    this.#end(refusalEnvelope(this.query.envelope, performative, this.#session.name, comment));
  }

  /** Resolves once the stream has ended, in whatever way. */
  async run(result: unknown): Promise<void> {
    const sends: Promise<void>[] = [];
    try {
      if (!(await this.#turn())) return void (await closeUnread(result));
      for await (const answer of answersIn(result)) {
        if (this.context.reason) return;
        const envelope = answerEnvelope(this.query.envelope, this.#session.name, 'tell', answer);
        if (isRefusal(envelope) || hasPerformative(envelope, 'eos')) return this.#end(envelope);
        sends.push(this.#send(envelope).catch((error: unknown) => this.#onRefused(error)));
        if (sends.length >= MAX_ANSWERS_IN_FLIGHT) await sends.shift();
        if (!(await this.#turn())) return;
      }
      await Promise.all(sends);
      this.#end(this.#endOfStream());
    } catch (error) {
      if (this.context.reason) return;
      this.fail('error', reasonFor(this.#session, new Message(this.query, 1).origin, error));
    }
  }

  /** Waits until one more answer is wanted, or gives false if the stream ends first. */
  async #turn(): Promise<boolean> {
    if (this.#allowed === 0 && !this.context.reason) {
      const reason = `no answer was asked for in ${IDLE_MS / 60_000} minutes`;
      const timer = setTimeout(() => this.fail('sorry', reason), IDLE_MS);
      await this.#wakeup.wait();
      clearTimeout(timer);
    }
    await this.#session.slices.pauseIfDue();
    this.#allowed--;
    return !this.context.reason;
  }

  #onRefused(error: unknown): void {
    if (hasCode(error, 'NOT_FOUND')) this.#end(undefined);
    else this.fail('error', `an answer was refused: ${reasonOf(error)}`);
  }

  #end(last: Envelope | undefined): void {
    if (this.context.reason) return;
    this.context.interrupt('cancelled');
    this.#wakeup.notify();
    // An asker that cannot be told has gone, or has a full mailbox and will time out.
    if (last) this.#send(last).catch(() => {});
  }

  #endOfStream(): Envelope {
    return answerEnvelope(this.query.envelope, this.#session.name, 'eos', reply({}));
  }

  async #send(envelope: Envelope): Promise<void> {
    const inbox = inboxOfLabel(this.query.envelope.replyWith);
    const { traceparent } = this.query;
    await this.#session.outbox.send(envelope, sendOptions({ inbox, traceparent }));
  }
}

/** A handler may return a source that holds something open before its first answer. */
async function closeUnread(result: unknown): Promise<void> {
  if (!isStream(result)) return;
  const iterator = Symbol.asyncIterator in result ? result[Symbol.asyncIterator]() : result;
  await iterator.return?.(undefined);
}
