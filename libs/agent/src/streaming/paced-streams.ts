import type { Received } from '@entente/client';
import {
  hasCode,
  hasPerformative,
  inboxOfLabel,
  isRefusal,
  nameKey,
  onAbort,
  refusalEnvelope,
  replyEnvelope,
  sendOptions,
  unwrap,
  Wakeup,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { reasonFor, reasonOf } from '../errors.js';
import { cancels, isAskerOf } from '../handling/cancellations.js';
import { answersIn, isStream, type HandlerRun } from '../handling/handler-run.js';
import { HandlerSignal } from '../handling/handler-signal.js';
import type { Handler, Routes } from '../handling/routes.js';
import { answerEnvelope, reply } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import { PrivateInbox } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';
import { OpenQuestions } from './open-questions.js';

const MAX_STREAMS = 1000;
const WINDOW = 1024;

/**
 * Answers `standby` and `generator` with any handler. The label in `ready` leads to a private
 * inbox, so `next` waits behind no other mail and, in a pool, finds the worker with the stream.
 */
export class PacedStreams {
  /** By the label that their `ready` gave. */
  readonly #streams = new Map<string, PacedStream>();
  readonly #open: OpenQuestions;
  #inbox: PrivateInbox | undefined;

  constructor(
    private readonly session: Session,
    private readonly routes: Routes,
  ) {
    this.#open = new OpenQuestions(session, () => {
      for (const stream of this.#streams.values()) stream.abandon();
    });
  }

  /** It ends once `ready` is sent, so that a stream which waits holds up no other mail. */
  handlerFor(run: HandlerRun): Handler {
    const standby = run.received.message;
    return async ({ attempt }, { signal }) => {
      const query = { ...standby, envelope: queryIn(standby.envelope) };
      const message = new Message(query, attempt);
      const { name } = this.session;
      const handler =
        this.routes.find(query.envelope, message.performative) ?? this.routes.fallback;
      if (!handler) return sorry(`${name} has no handler for this ${message.performative}`);
      if (this.#streams.size >= MAX_STREAMS)
        return sorry(`${name} has ${MAX_STREAMS} streams on standby, the most it keeps`);
      const inbox = (this.#inbox ??= this.#openInbox());
      await inbox.opening;
      const stream = new PacedStream(this.session, query);
      const forget = onAbort(signal, () => stream.context.interrupt('stopped'));
      let result: unknown;
      try {
        result = await handler(message, stream.context);
      } finally {
        forget();
      }
      const replyWith = inbox.nextLabel();
      this.#streams.set(nameKey(replyWith), stream);
      const keeping = this.#open.keep(standby);
      void Promise.allSettled([stream.run(result), keeping]).then(() => {
        this.#streams.delete(nameKey(replyWith));
        this.#open.release(standby);
      });
      const keepIn = await keeping.catch((error: unknown) => {
        stream.abandon();
        throw error;
      });
      signal.throwIfAborted();
      const ready = replyEnvelope(standby.envelope, {
        performative: 'ready',
        sender: name,
        replyWith,
      });
      return run.keepOpen(keepIn, ready, () => stream.abandon());
    };
  }

  /** For an asker that gave up before it saw `ready`, and so cites its own label. */
  cancel(cancellation: Mail): boolean {
    if (!cancellation.envelope.inReplyTo) return false;
    const cited = [...this.#streams.values()].filter(({ query }) => cancels(cancellation, query));
    for (const stream of cited) stream.discard();
    return cited.length > 0;
  }

  async close(): Promise<void> {
    const inbox = this.#inbox;
    this.#failAll(`${this.session.name} is stopping`);
    for (const { query } of this.#streams.values()) this.#open.release(query);
    await Promise.all([inbox?.close(), this.#open.close()]);
  }

  #openInbox(): PrivateInbox {
    const inbox: PrivateInbox = new PrivateInbox(this.session, {
      window: WINDOW,
      onMail: (mail) => {
        for (const received of mail) this.#take(received);
        inbox.reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
      },
      onEnd: (error) => this.#failAll(error.message),
    });
    return inbox;
  }

  #take({ message: { envelope, origin } }: Received): void {
    const stream = this.#streams.get(nameKey(envelope.inReplyTo));
    if (!stream || !isAskerOf(origin, stream.query)) return;
    if (hasPerformative(envelope, 'next')) stream.allow(1);
    else if (hasPerformative(envelope, 'rest')) stream.allow(Infinity);
    else if (hasPerformative(envelope, 'discard', 'cancel', 'error', 'sorry')) stream.discard();
  }

  #failAll(reason: string): void {
    this.#inbox = undefined;
    for (const stream of this.#streams.values()) stream.fail('sorry', reason);
  }
}

function queryIn(standby: Envelope): Envelope {
  if (hasPerformative(standby, 'generator')) return { ...standby, performative: 'stream-all' };
  const query = unwrap(standby);
  return {
    ...query,
    sender: standby.sender,
    receiver: standby.receiver,
    replyWith: query.replyWith || standby.replyWith,
    conversationId: query.conversationId || standby.conversationId,
  };
}

function sorry(comment: string): unknown {
  return reply({ performative: 'sorry', parameters: { comment } });
}

/** How long an asker may take to say `next`, `rest` or `discard`. */
const IDLE_MS = 10 * 60_000;
const MAX_ANSWERS_IN_FLIGHT = 64;

/** The answers to one `standby`, each made only when it is asked for. */
class PacedStream {
  readonly context = new HandlerSignal(0);
  readonly #wakeup = new Wakeup();
  #allowed = 0;

  constructor(
    private readonly session: Session,
    readonly query: Mail,
  ) {}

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
    this.#end(refusalEnvelope(this.query.envelope, performative, this.session.name, comment));
  }

  /** Resolves once the stream has ended, in whatever way. */
  async run(result: unknown): Promise<void> {
    const sends: Promise<void>[] = [];
    try {
      if (!(await this.#turn())) return void (await closeUnread(result));
      for await (const answer of answersIn(result)) {
        if (this.context.reason) return;
        const envelope = answerEnvelope(this.query.envelope, this.session.name, 'tell', answer);
        if (isRefusal(envelope) || hasPerformative(envelope, 'eos')) return this.#end(envelope);
        sends.push(this.#send(envelope).catch((error: unknown) => this.#onRefused(error)));
        if (sends.length >= MAX_ANSWERS_IN_FLIGHT) await sends.shift();
        if (!(await this.#turn())) return;
      }
      await Promise.all(sends);
      this.#end(this.#endOfStream());
    } catch (error) {
      if (this.context.reason) return;
      this.fail('error', reasonFor(this.session, new Message(this.query, 1), error));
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
    await this.session.slices.pauseIfDue();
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
    return answerEnvelope(this.query.envelope, this.session.name, 'eos', reply({}));
  }

  async #send(envelope: Envelope): Promise<void> {
    const inbox = inboxOfLabel(this.query.envelope.replyWith);
    const { traceparent } = this.query;
    await this.session.outbox.send(envelope, sendOptions({ inbox, traceparent }), {
      isPatient: true,
    });
  }
}

/** A handler may return a source that holds something open before its first answer. */
async function closeUnread(result: unknown): Promise<void> {
  if (!isStream(result)) return;
  const iterator = Symbol.asyncIterator in result ? result[Symbol.asyncIterator]() : result;
  await iterator.return?.(undefined);
}
