import type { Received } from '@entente/client';
import {
  finishesWithin,
  hasPerformative,
  isRefusal,
  nameKey,
  nameKeysOf,
  onAbort,
  sendOptions,
  Wakeup,
  type Envelope,
} from '@entente/contracts';
import { RefusalError } from '../errors.js';
import { Message } from '../messages/message.js';
import type { StreamOptions } from '../options.js';
import { closedError, type Session } from '../session/session.js';
import type { CallChains } from './call-chains.js';
import {
  discardEnvelope,
  paceEnvelope,
  standbyEnvelope,
  timeoutError,
  type Question,
} from './question.js';
import { ReplyInbox } from './reply-inbox.js';

/** The answers to one question, up to `eos`. Leaving a `for await` loop early cancels them. */
export interface Answers<Content = unknown> extends AsyncIterable<Message<Content>> {
  /** Resolves at the first word from the other side, such as that it has taken a subscription. */
  readonly ready: Promise<void>;
  /** Lets the remaining answers of a paced stream come without being asked for one by one. */
  rest(): void;
  /** Ends the iteration, and tells the other side to stop. */
  cancel(): Promise<void>;
}

/** What is held in memory. The rest waits in the stream's own inbox, and holds up nothing else. */
const WINDOW = 256;
/** How long answers that were already on their way are awaited, so as to leave no dead letters. */
const DRAIN_MS = 1000;
/** A group's member that has no handler says nothing, so the wait for it to begin must end. */
const MAX_SILENT_MEMBER_MS = 30_000;

export class AnswerStream implements Answers {
  readonly ready: Promise<void>;
  /** Resolves once its inbox is gone. */
  readonly closed: Promise<void>;
  readonly #session: Session;
  readonly #question: Question;
  readonly #inbox: ReplyInbox;
  readonly #wakeup = new Wakeup();
  readonly #ready = deferred();
  readonly #ended = deferred();
  readonly #sawLast = deferred();
  #buffer: Received[] = [];
  /** By name key: those who have begun to answer, and not ended. A group may have several. */
  readonly #answering = new Map<string, string>();
  #endedCount = 0;
  /** How many are expected to end. The receipt says. */
  #answererCount = Infinity;
  #isWhole = false;
  /** Whether the other side may still be sending. */
  #isLive = false;
  /** What a paced stream says when it wants an answer. It is `rest` until that has been said. */
  #pace: 'next' | 'rest' | undefined;
  /** The answer to `standby`, whose label the pacing cites. */
  #readyEnvelope: Envelope | undefined;
  #awaitsAnswer = false;
  #end: { error?: unknown } | undefined;

  constructor(
    session: Session,
    chains: CallChains,
    question: Question,
    { signal, paced }: StreamOptions,
  ) {
    const { envelope } = question;
    if (paced && !envelope.receiver) throw new TypeError('a paced stream needs a receiver');
    this.#pace = paced ? 'next' : undefined;
    this.#session = session;
    this.#question = question;
    this.ready = this.#ready.promise;
    this.#inbox = new ReplyInbox(session, {
      label: envelope.replyWith,
      window: WINDOW,
      onMail: (mail) => this.#take(mail),
      onEnd: (error) => this.#abandon(error),
    });
    this.#inbox.expect(envelope);
    const unlink = chains.link(envelope);
    const forget = onAbort(signal, () => this.#finish({ error: signal!.reason }));
    this.closed = this.#ended.promise.then(() => {
      forget();
      unlink?.();
      return this.#cleanUp();
    });
    void this.#inTime(this.ready);
    this.#inbox.send(
      paced ? { ...question, envelope: standbyEnvelope(envelope) } : question,
      () => (this.#isLive = !this.#end),
      (error) => this.#abandon(error),
      (receiverCount) => {
        // Of those who subscribe to a question, most only listen.
        this.#answererCount = envelope.receiver ? receiverCount : 1;
        this.#endIfWhole();
      },
    );
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message> {
    try {
      while (!this.#end) {
        const received = this.#buffer.shift();
        if (!received) {
          if (this.#isWhole) return;
          this.#askForMore();
          await this.#inTime(this.#wakeup.wait());
          continue;
        }
        this.#inbox.reader.acknowledge(received);
        const answer = new Message(received.message, received.attempt);
        if (isRefusal(received.message.envelope)) throw new RefusalError(answer);
        if (answer.performative === 'ready') continue;
        this.#awaitsAnswer = false;
        yield answer;
      }
      if ('error' in this.#end) throw this.#end.error;
    } finally {
      this.#finish({});
    }
  }

  rest(): void {
    this.#pace &&= 'rest';
    this.#askForMore();
  }

  cancel(): Promise<void> {
    this.#finish({});
    return this.closed;
  }

  close(): Promise<void> {
    this.#finish({ error: closedError() });
    return this.closed;
  }

  #askForMore(): void {
    const pace = this.#pace;
    if (!pace || !this.#readyEnvelope || !this.#isLive || this.#end) return;
    if (pace === 'next' && this.#awaitsAnswer) return;
    this.#awaitsAnswer = true;
    if (pace === 'rest') this.#pace = undefined;
    const envelope = paceEnvelope(pace, this.#question.envelope, this.#readyEnvelope);
    this.#session.outbox.submit({
      envelope,
      isPatient: true,
      done: (error) => error && this.#abandon(error),
    });
  }

  async #inTime(awaited: Promise<void>): Promise<void> {
    const awaitsSilentMembers = this.#endedCount > 0 && this.#answering.size === 0;
    const timeoutMs = Math.min(
      this.#question.timeoutMs,
      awaitsSilentMembers ? MAX_SILENT_MEMBER_MS : Infinity,
    );
    const timeOut = (): void =>
      this.#finish(awaitsSilentMembers ? {} : { error: timeoutError(this.#question) });
    const timer = timeoutMs === Infinity ? undefined : setTimeout(timeOut, timeoutMs);
    await awaited.catch(() => {});
    clearTimeout(timer);
  }

  #take(answers: Received[]): void {
    for (const received of answers) {
      const isWanted = !this.#isWhole && this.#note(received);
      if (isWanted && !this.#end) this.#buffer.push(received);
      else this.#inbox.reader.acknowledge(received);
    }
    if (this.#pace === 'rest') this.#askForMore();
    this.#wakeup.notify();
  }

  /** False for an `eos`. */
  #note({ message, attempt }: Received): boolean {
    const { envelope } = message;
    const isRefused = isRefusal(envelope);
    if (this.#pace && hasPerformative(envelope, 'ready')) this.#readyEnvelope ??= envelope;
    if (isRefused) this.#ready.reject(new RefusalError(new Message(message, attempt)));
    else this.#ready.resolve();
    if (!isRefused && !hasPerformative(envelope, 'eos')) {
      this.#answering.set(nameKey(message.origin.agent), envelope.sender);
      return true;
    }
    if (message.origin.trust === 'TRUST_PLATFORM') this.#answering.clear();
    for (const key of nameKeysOf(message.origin)) this.#answering.delete(key);
    this.#endedCount++;
    this.#endIfWhole();
    return isRefused;
  }

  #endIfWhole(): void {
    if (this.#answering.size > 0 || this.#endedCount < this.#answererCount) return;
    this.#isWhole = true;
    this.#isLive = false;
    this.#sawLast.resolve();
    this.#wakeup.notify();
  }

  #abandon(error: Error): void {
    this.#isLive = false;
    this.#finish({ error });
  }

  #finish(end: { error?: unknown }): void {
    if (this.#end) return;
    this.#end = end;
    if ('error' in end) this.#ready.reject(end.error);
    else this.#ready.resolve();
    this.#wakeup.notify();
    this.#ended.resolve();
  }

  async #cleanUp(): Promise<void> {
    this.#inbox.reader.settle(this.#buffer.splice(0), 'OUTCOME_ACKNOWLEDGE');
    const discards = this.#isLive ? this.#discards() : [];
    const told = discards.map((envelope) => this.#session.outbox.send(envelope, sendOptions({})));
    if (told.length > 0)
      await finishesWithin(
        DRAIN_MS,
        Promise.all(told).then(() => this.#sawLast.promise),
      );
    await this.#inbox.close();
  }

  #discards(): Envelope[] {
    const { sender, receiver, replyWith } = this.#question.envelope;
    const ready = this.#readyEnvelope;
    if (ready)
      return [discardEnvelope(sender, ready.sender || receiver, ready.replyWith || replyWith)];
    const answerers = receiver ? [receiver] : [...new Set(this.#answering.values())];
    return answerers
      .filter(Boolean)
      .map((answerer) => discardEnvelope(sender, answerer, replyWith));
  }
}

interface Deferred {
  promise: Promise<void>;
  resolve(): void;
  reject(error: unknown): void;
}

/** Nobody has to await it. */
function deferred(): Deferred {
  const result = {} as Deferred;
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  result.promise.catch(() => {});
  return result;
}
