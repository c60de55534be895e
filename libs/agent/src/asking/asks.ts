import { PROCESS_HOLD_MS, type Received } from '@entente/client';
import { hasPerformative, isRefusal, nameKey, onAbort, type StatusError } from '@entente/contracts';
import { LRUCache } from 'lru-cache';
import { RefusalError } from '../errors.js';
import { Message } from '../messages/message.js';
import { closedError, type Session } from '../session/session.js';
import type { CallChains } from './call-chains.js';
import { discardEnvelope, timeoutError, type Question } from './question.js';
import { ReplyInbox } from './reply-inbox.js';

const REPLY_WINDOW = 4096;
const MAX_UNANSWERED_LABELS = 10_000;
/** How long the answer to a patient question waits for a process that is paused or cut off. */
const LONG_HOLD_MS = 3_600_000;
export const LATE_ANSWER = 'it answers a question whose asker had stopped waiting';

interface Waiting {
  inbox: ReplyInbox;
  finish(error: unknown, reply?: Message): void;
}

/** The questions that wait for one answer each, and the private inboxes that they share. */
export class Asks {
  readonly #waiting = new Map<string, Waiting>();
  /** Of questions that timed out or could not be delivered. `max` would allocate it all at once. */
  readonly #unanswered = new LRUCache<string, true>({
    maxSize: MAX_UNANSWERED_LABELS,
    sizeCalculation: () => 1,
  });
  /** By hold. */
  readonly #inboxes = new Map<number, ReplyInbox>();

  /** @param label The caller's own label, if this is to serve that one question. */
  constructor(
    private readonly session: Session,
    private readonly chains: CallChains,
    private readonly label?: string,
  ) {}

  ask(question: Question, signal: AbortSignal | undefined): Promise<Message> {
    const { envelope, timeoutMs } = question;
    const holdMs = timeoutMs > PROCESS_HOLD_MS ? LONG_HOLD_MS : PROCESS_HOLD_MS;
    const inbox = this.#inboxes.get(holdMs) ?? this.#openInbox(holdMs);
    const key = inbox.expect(envelope);
    const unlink = this.chains.link(envelope);
    return new Promise((resolve, reject: (reason: Error) => void) => {
      const finish: Waiting['finish'] = (error, reply) => {
        if (!this.#waiting.delete(key)) return;
        inbox.forget(key);
        clearTimeout(timer);
        forget?.();
        unlink?.();
        if (reply) resolve(reply);
        else reject(error as Error);
      };
      const timeOut = (): void => {
        this.#unanswered.set(key, true);
        finish(timeoutError(question));
      };
      const timer = timeoutMs === Infinity ? undefined : setTimeout(timeOut, timeoutMs);
      const forget = signal && onAbort(signal, () => finish(signal.reason));
      this.#waiting.set(key, { inbox, finish });
      inbox.send(question, () => this.#waiting.has(key), finish);
    });
  }

  async close(): Promise<void> {
    const inboxes = [...this.#inboxes.values()];
    this.#inboxes.clear();
    for (const waiting of this.#waiting.values()) waiting.finish(closedError());
    await Promise.all(inboxes.map((inbox) => inbox.close()));
  }

  #openInbox(holdMs: number): ReplyInbox {
    const inbox: ReplyInbox = new ReplyInbox(this.session, {
      label: this.label,
      holdMs,
      window: REPLY_WINDOW,
      takesLateAnswers: true,
      onMail: (mail) => this.#take(inbox, mail),
      onEnd: (error) => this.#lose(inbox, holdMs, error),
    });
    this.#inboxes.set(holdMs, inbox);
    return inbox;
  }

  #take(inbox: ReplyInbox, replies: Received[]): void {
    const unwantedStreams = new Map<string, string>();
    for (const received of replies) {
      const { envelope, origin } = received.message;
      const key = nameKey(envelope.inReplyTo);
      const waiting = this.#waiting.get(key);
      // Only the inbox that has the question open has checked who answers.
      if (waiting?.inbox === inbox) {
        const reply = new Message(received.message, received.attempt);
        // A dead letter may be replayed, and then answered.
        if (origin.trust === 'TRUST_PLATFORM' && isRefusal(envelope))
          this.#unanswered.set(key, true);
        if (isRefusal(envelope)) waiting.finish(new RefusalError(reply));
        else waiting.finish(undefined, reply);
      } else if (this.#unanswered.delete(key) && !isRefusal(envelope)) {
        inbox.reader.settle([received], 'OUTCOME_REJECT', LATE_ANSWER);
        continue;
      } else if (hasPerformative(envelope, 'tell') && !origin.dialect) {
        unwantedStreams.set(envelope.inReplyTo, envelope.sender);
      }
      inbox.reader.acknowledgeSoon(received);
    }
    // A generator that was asked for one answer might otherwise go on for ever.
    const { name, producer } = this.session;
    for (const [label, answerer] of unwantedStreams)
      if (answerer) producer.submit({ envelope: discardEnvelope(name, answerer, label) });
  }

  #lose(inbox: ReplyInbox, holdMs: number, error: StatusError): void {
    if (this.#inboxes.get(holdMs) === inbox) this.#inboxes.delete(holdMs);
    for (const waiting of this.#waiting.values())
      if (waiting.inbox === inbox) waiting.finish(error);
  }
}
