import {
  expectsReply,
  nameKey,
  type Envelope,
  type Mail,
  type SendOptions,
} from '@entente/contracts';
import type { Clock, Tracer } from '@entente/runtime';
import { LRUCache } from 'lru-cache';

const MAX_QUESTIONS = 1000;
const MAX_KEY_LENGTH = 1000;

/** A legacy agent passes no trace context on, so this carries it from a question to the replies. */
export class ReplyTraces {
  readonly #clock: Clock;
  readonly #tracer: Tracer;
  readonly #dialect: string;
  /** A question stays after its first reply, since more may follow. */
  #questions: LRUCache<string, { traceparent: string; writtenAtMs: number }> | undefined;

  constructor({ clock, tracer }: { clock: Clock; tracer: Tracer }, dialect: string) {
    this.#dialect = dialect;
    this.#clock = clock;
    this.#tracer = tracer;
  }

  remember({ envelope, traceparent }: Mail): void {
    if (!traceparent || !expectsReply(envelope)) return;
    const key = questionKey(envelope.sender, envelope.replyWith);
    if (key.length > MAX_KEY_LENGTH) return;
    this.#questions ??= latestEntries(MAX_QUESTIONS);
    this.#questions.set(key, { traceparent, writtenAtMs: this.#clock.now() });
  }

  /** The options for the agent's message. A reply that is refused is kept, since its sender has moved on. */
  optionsFor(envelope: Envelope, options: SendOptions): SendOptions {
    if (!envelope.inReplyTo) return options;
    return { ...options, traceparent: this.#follow(envelope), deadLetterIfRefused: true };
  }

  #follow(reply: Envelope): string {
    if (!this.#questions) return '';
    const question = this.#questions.peek(questionKey(reply.receiver, reply.inReplyTo));
    if (!question) return '';
    const span = this.#tracer.start(
      `${this.#dialect} reply`,
      question.traceparent,
      question.writtenAtMs,
    );
    span?.end({ 'entente.agent': reply.sender });
    return span?.traceparent ?? question.traceparent;
  }
}

export function questionKey(asker: string, label: string): string {
  return nameKey(`${asker}\n${label}`);
}

/** A map that forgets its oldest entries. With `max`, it would reserve room for all of them at once. */
export function latestEntries<Value extends object | string>(
  limit: number,
): LRUCache<string, Value> {
  return new LRUCache({ maxSize: limit, sizeCalculation: () => 1 });
}
