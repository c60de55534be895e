import type { Received } from '@entente/client';
import {
  hasPerformative,
  nameKey,
  onAbort,
  replyEnvelope,
  unwrap,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { cancels, isAskerOf } from '../handling/cancellations.js';
import type { HandlerRun } from '../handling/handler-run.js';
import type { Handler, Routes } from '../handling/routes.js';
import { reply } from '../messages/draft.js';
import { Message } from '../messages/message.js';
import { PrivateInbox } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';
import { OpenQuestions } from './open-questions.js';
import { PacedStream } from './paced-stream.js';

const MAX_STREAMS = 1000;
const WINDOW = 1024;

/**
 * Answers `standby` and `generator` with any handler. The label in `ready` leads to a private
 * inbox, so `next` waits behind no other mail and, in a pool, finds the worker with the stream.
 */
export class PacedStreams {
  readonly #session: Session;
  readonly #routes: Routes;
  /** By the label that their `ready` gave. */
  readonly #streams = new Map<string, PacedStream>();
  readonly #open: OpenQuestions;
  #inbox: PrivateInbox | undefined;

  constructor(session: Session, routes: Routes) {
    this.#session = session;
    this.#routes = routes;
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
      const { name } = this.#session;
      const handler =
        this.#routes.find(query.envelope, message.performative) ?? this.#routes.fallback;
      if (!handler) return sorry(`${name} has no handler for this ${message.performative}`);
      if (this.#streams.size >= MAX_STREAMS)
        return sorry(`${name} has ${MAX_STREAMS} streams on standby, the most it keeps`);
      const inbox = (this.#inbox ??= this.#openInbox());
      await inbox.opening;
      const stream = new PacedStream(this.#session, query);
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
    this.#failAll(`${this.#session.name} is stopping`);
    for (const { query } of this.#streams.values()) this.#open.release(query);
    await Promise.all([inbox?.close(), this.#open.close()]);
  }

  #openInbox(): PrivateInbox {
    const inbox: PrivateInbox = new PrivateInbox(this.#session, {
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
