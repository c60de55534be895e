import type { InboxReader, Received } from '@entente/client';
import {
  expectsReply,
  inboxOfLabel,
  isRefusal,
  refusalEnvelope,
  replyVerb,
  sendOptions,
  type Envelope,
  type Outcome,
  type SendOptions,
  type StatusError,
} from '@entente/contracts';
import type { Span } from '@opentelemetry/api';
import { MANY_ANSWERS } from '../asking/call-chains.js';
import { reasonFor, reasonOf, Refusal, RejectMessage, RetryMessage } from '../errors.js';
import { answerEnvelope, NO_REPLY, Reply, reply } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import type { Session } from '../session/session.js';
import { inSpan, markFailed, startConsumerSpan, traceparentOf } from '../session/tracing.js';
import { firstAnswerKey, StreamWriter } from '../streaming/stream-writer.js';
import { HandlerSignal } from './handler-signal.js';
import type { Handler } from './routes.js';

const END_OF_STREAM = reply({ performative: 'eos' });
const MAX_BACK_OFF_MS = 300_000;
const BEGUN_BEFORE = 'the stream broke off when the run that had begun it ended; ask again';

type OnEnd = (run: HandlerRun) => void;

/** One message, from the call of its handler to the commit of its outcome and its reply. */
export class HandlerRun {
  readonly message: Message;
  readonly envelope: Envelope;
  /** Whether its sender waits for an answer, and may be given one. */
  readonly isQuestion: boolean;
  readonly isDirect: boolean;
  readonly context: HandlerSignal;
  /** Its handler failed for want of the platform, so it is unsettled and is to run again. */
  isToRunAgain = false;
  /** Its index among the dispatcher's running handlers. */
  slot = 0;
  readonly #outagesAtStart: number;
  #span: Span | undefined;
  #hasStreamed = false;
  #isKeptOpen = false;

  constructor(
    private readonly session: Session,
    private readonly reader: InboxReader,
    readonly received: Received,
  ) {
    const { envelope, addressing, expiresAtMs } = received.message;
    this.#outagesAtStart = session.outages.count;
    this.envelope = envelope;
    this.context = new HandlerSignal(expiresAtMs && expiresAtMs - session.skippedMs);
    this.message = new Message(received.message, received.attempt);
    this.isQuestion = expectsReply(envelope) && envelope.sender !== '' && !isRefusal(envelope);
    this.isDirect = addressing === 'ADDRESSING_DIRECT';
  }

  /** Calls `onEnd` before it returns, unless the handler is asynchronous. */
  start(handler: Handler, onEnd: OnEnd): void {
    this.#span = startConsumerSpan(this.received.message, this.session.name);
    if (this.#span) inSpan(this.#span, this.#call.bind(this, handler, onEnd));
    else this.#call(handler, onEnd);
  }

  settle(outcome: Outcome, reason = '', envelope?: Envelope): void {
    if (!envelope && outcome === 'OUTCOME_ACKNOWLEDGE')
      return this.reader.acknowledge(this.received);
    if (!envelope) return this.reader.settle([this.received], outcome, reason);
    this.reader.settle([this.received], outcome, reason, {
      envelope,
      options: this.#lastOptions({ deadLetterIfRefused: true }),
      done: (error) => error && this.#onReplyRefused(error, envelope),
    });
  }

  refuse(performative: 'error' | 'sorry', comment: string, outcome: Outcome): void {
    const refusal = refusalEnvelope(this.envelope, performative, this.session.name, comment);
    this.settle(outcome, outcome === 'OUTCOME_REJECT' ? comment : '', refusal);
  }

  /**
   * Settles a question that the SDK goes on answering from memory, whatever its handler returns.
   *
   * @param keepIn The inbox that is to keep it open, if there is one.
   */
  keepOpen(keepIn: number | undefined, first: Envelope | undefined, onRefused: () => void): void {
    const done = (error: StatusError | undefined): void => {
      if (!error || !first) return;
      onRefused();
      this.#onReplyRefused(error, first);
    };
    const along = {
      envelope: first,
      options: sendOptions({ traceparent: this.#traceparent }),
      done,
    };
    this.#isKeptOpen = true;
    if (keepIn) this.reader.keepOpen(this.received, keepIn, along);
    else this.reader.settle([this.received], 'OUTCOME_ACKNOWLEDGE', '', along);
  }

  #call(handler: Handler, onEnd: OnEnd): void {
    try {
      const result = handler(this.message, this.context);
      if (isThenable(result) || this.#isStreamed(result) || this.context.reporter?.flushed)
        return void this.#await(result).finally(this.#end.bind(this, onEnd));
      this.#answer(result);
    } catch (error) {
      this.#fail(error);
    }
    this.#end(onEnd);
  }

  #end(onEnd: OnEnd): void {
    this.context.dropDeadline();
    this.#span?.end();
    onEnd(this);
  }

  /** For the message that goes with the settlement, after which no other run can begin a stream. */
  #lastOptions(options: Partial<SendOptions>): SendOptions {
    if (this.#hasStreamed) options.releaseKey = firstAnswerKey(this.received.message);
    options.traceparent = this.#traceparent;
    return sendOptions(options);
  }

  get #traceparent(): string {
    return traceparentOf(this.#span) || this.received.message.traceparent;
  }

  async #await(pending: unknown): Promise<void> {
    const { reporter } = this.context;
    try {
      const result = await (reporter ? reporter.during(pending) : pending);
      if (this.#isKeptOpen) return;
      if (this.#isStreamed(result)) await this.#stream(answersIn(result));
      else this.#answer(result);
    } catch (error) {
      this.#fail(error);
    }
  }

  #answer(result: unknown): void {
    // Mail that many get may be meant for another, so only an answer that says something is sent.
    if (!this.isQuestion || result === NO_REPLY || (result === undefined && !this.isDirect))
      return this.settle('OUTCOME_ACKNOWLEDGE');
    const verb = replyVerb(this.envelope);
    const answer = answerEnvelope(this.envelope, this.session.name, verb, result);
    this.settle('OUTCOME_ACKNOWLEDGE', '', answer);
  }

  /** Whoever asks for a stream waits for `eos`, even if the handler has but one answer. */
  #isStreamed(result: unknown): boolean {
    if (isStream(result)) return true;
    if (!this.isQuestion || !this.message.performative.startsWith('stream-')) return false;
    return (
      !(result instanceof Reply) && result !== NO_REPLY && (this.isDirect || result !== undefined)
    );
  }

  async #stream(answers: AsyncIterable<unknown> | Iterable<unknown>): Promise<void> {
    const { context } = this;
    this.#hasStreamed = true;
    const writer = new StreamWriter(this.session, this.received.message, this.#traceparent);
    for await (const answer of answers) {
      // The time to live was for the first answer. A stream may go on for as long as it likes.
      context.dropDeadline();
      if (context.reason === 'stopped') return;
      if (context.reason) break;
      if (this.isQuestion) await writer.write(answer);
      await this.session.slices.pauseIfDue();
      if (writer.refusal) break;
    }
    await writer.flush();
    // A stream that was cut short must not end as if it were whole.
    if (context.reason === 'stopped') return;
    if (context.reason === 'expired') return this.settle('OUTCOME_EXPIRE');
    if (context.reason === 'cancelled') return this.#endAsCancelled();
    const isEmpty = this.isQuestion && !writer.hasBegun;
    if (isEmpty) await writer.write(END_OF_STREAM);
    const { refusal } = writer;
    if (refusal?.code === 'ALREADY_EXISTS') throw new Refusal(BEGUN_BEFORE);
    if (refusal && refusal.code !== 'NOT_FOUND') throw refusal;
    if (refusal || isEmpty) this.settle('OUTCOME_ACKNOWLEDGE');
    else this.#answer(END_OF_STREAM);
  }

  #fail(error: unknown): void {
    if (this.context.reason === 'cancelled') return this.#endAsCancelled();
    markFailed(this.#span, error);
    const isRejection = error instanceof RejectMessage;
    // Left unsettled, it goes to the next reader.
    if (this.context.reason === 'stopped' && !isRejection) return;
    if (this.context.reason === 'expired') return this.settle('OUTCOME_EXPIRE');
    if (!isRejection && this.session.outages.explains(error, this.#outagesAtStart)) {
      this.isToRunAgain = true;
      return this.#report(
        `will be handled again, as the platform was away: ${reasonOf(error)}`,
        error,
      );
    }
    // A dead letter's reason also goes to a sender that waits.
    const reason = expectsReply(this.envelope)
      ? reasonFor(this.session, this.message, error)
      : reasonOf(error);
    if (error instanceof RetryMessage) {
      const afterMs = error.afterMs ?? backOffMs(this.received.attempt);
      if (afterMs > 0) this.context.reporter?.retry(reason, afterMs);
      return this.reader.retry(this.received, reason, afterMs);
    }
    if (this.isQuestion)
      return this.refuse('error', reason, isRejection ? 'OUTCOME_REJECT' : 'OUTCOME_ACKNOWLEDGE');
    this.settle('OUTCOME_REJECT', reason);
    if (!isRejection) this.#report(`is now a dead letter, as its handler threw: ${reason}`, error);
  }

  /** An asker that has gone needs no word of it, and so no dead letter either. */
  #endAsCancelled(): void {
    if (!this.isQuestion) return this.settle('OUTCOME_ACKNOWLEDGE');
    const { name } = this.session;
    // An `eos` would pass for the answer to a plain question.
    const envelope =
      this.#hasStreamed || MANY_ANSWERS.test(this.envelope.performative)
        ? answerEnvelope(this.envelope, name, 'eos', END_OF_STREAM)
        : refusalEnvelope(this.envelope, 'sorry', name, 'it was cancelled');
    const inbox = inboxOfLabel(this.envelope.replyWith);
    const options = this.#lastOptions({ inbox });
    this.reader.settle([this.received], 'OUTCOME_ACKNOWLEDGE', '', { envelope, options });
  }

  #onReplyRefused(error: StatusError, refused: Envelope): void {
    // The platform keeps a reply to an asker that has gone as a dead letter.
    if (error.code === 'NOT_FOUND' || error.code === 'CANCELLED') return;
    const reason = `the reply was refused: ${error.message}`;
    this.#report(`is unanswered, as ${reason}`, error);
    // An oversize reply takes its settlement with it. Settling twice does no harm.
    if (isRefusal(refused)) this.settle('OUTCOME_REJECT', reason);
    else this.refuse('error', reason, 'OUTCOME_ACKNOWLEDGE');
  }

  #report(what: string, cause: unknown): void {
    const { performative, id } = this.message;
    this.session.report(new Error(`${performative} ${id} ${what}`, { cause }));
  }
}

/** About 1, 4, 16 and 64 s, so that a short hiccup costs little and five attempts outlast a minute. */
function backOffMs(attempt: number): number {
  return Math.ceil(
    Math.min(1000 * 4 ** (attempt - 1), MAX_BACK_OFF_MS) * (0.75 + Math.random() / 2),
  );
}

function isThenable(value: unknown): boolean {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

/** Arrays are iterable too, but they are content. */
export function isStream(value: unknown): value is AsyncIterable<unknown> | Generator<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return (
    Symbol.asyncIterator in value ||
    (value as Record<symbol, unknown>)[Symbol.toStringTag] === 'Generator'
  );
}

export function answersIn(result: unknown): AsyncIterable<unknown> | Iterable<unknown> {
  if (isStream(result)) return result;
  return result === undefined || result === NO_REPLY ? [] : [result];
}
