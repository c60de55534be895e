import {
  envelopeBytes,
  hasCode,
  hasPerformative,
  nameKey,
  sendOptions,
  type Envelope,
} from '@entente/contracts';
import { isList, isString, KqmlMessage, Pattern, sameWord, type Expression } from '@entente/kqml';
import { answerEnvelope, reply, Reply } from './draft.js';
import { Kqml } from './kqml-value.js';
import type { Message } from './message.js';
import { inboxOfLabel } from './reply-inbox.js';
import type { Session } from './session.js';
import { activeTraceparent } from './tracing.js';

export interface PublishOptions {
  /** Reaches those who subscribed to this word or text. By default, the first word of KQML content. */
  topic?: string | undefined;
  /** Picks subscribers by the messages with which they subscribed, instead of by topic or pattern. */
  filter?: ((subscription: Message) => boolean) | undefined;
}

export interface Publication {
  /** With no subscriber to this update, 'none'. */
  reached: 'all' | 'some' | 'none';
  /** How many subscribers it was for. */
  subscribers: number;
  /** How many of them have it in their mailboxes. */
  delivered: number;
}

interface Subscriber {
  envelope: Envelope;
  message: Message;
  /** A topic's key, a pattern for content, or undefined for everything. */
  interest: string | Pattern | undefined;
}

const MAX_SUBSCRIBERS = 10_000;
const MAX_SUBSCRIPTION_BYTES = 4096;
const QUERIES = ['ask-if', 'ask-one', 'ask-all', 'ask-about', 'stream-all', 'stream-about'];

/** Names a stream of answers by who asked for it, and under which label. */
export function streamKey(asker: string, label: string): string {
  return nameKey(`${asker.length} ${asker}${label}`);
}

/** The agents that have sent this one `subscribe` or `monitor`. They are kept in memory only. */
export class Subscribers {
  readonly #session: Session;
  readonly #all = new Map<string, Subscriber>();

  constructor(session: Session) {
    this.#session = session;
  }

  /** Throws the reason if it cannot be kept. */
  add(envelope: Envelope, message: Message): void {
    const key = streamKey(envelope.sender, envelope.replyWith || message.text);
    if (envelopeBytes(envelope) > MAX_SUBSCRIPTION_BYTES)
      throw new Error(`a subscription may have at most ${MAX_SUBSCRIPTION_BYTES} bytes`);
    if (this.#all.size >= MAX_SUBSCRIBERS && !this.#all.has(key))
      throw new Error(
        `${this.#session.name} has ${MAX_SUBSCRIBERS} subscribers, the most it keeps`,
      );
    this.#all.set(key, { envelope, message, interest: interestOf(envelope, message) });
  }

  /** Ends the subscription that a message cites, or all of its sender's if it cites none. */
  cancel({ sender, inReplyTo }: Envelope): boolean {
    const prefix = streamKey(sender, inReplyTo);
    const keys = inReplyTo ? [prefix] : [...this.#all.keys()].filter((k) => k.startsWith(prefix));
    return keys.filter((key) => this.#end(key)).length > 0;
  }

  endAll(): void {
    for (const key of this.#all.keys()) this.#end(key);
  }

  async publish(update: unknown, { topic, filter }: PublishOptions): Promise<Publication> {
    const content = update instanceof Reply ? update.draft.content : update;
    const isWanted = filter
      ? ({ message }: Subscriber) => filter(message)
      : matcher(content, topic);
    const sends = [...this.#all]
      .filter(([, subscriber]) => isWanted(subscriber))
      .map(([key, subscriber]) =>
        this.#send(subscriber, update).then(
          () => true,
          (error: unknown) => {
            if (hasCode(error, 'NOT_FOUND')) this.#all.delete(key);
            return false;
          },
        ),
      );
    const delivered = (await Promise.all(sends)).filter(Boolean).length;
    const reached = delivered === 0 ? 'none' : delivered < sends.length ? 'some' : 'all';
    return { reached, subscribers: sends.length, delivered };
  }

  #end(key: string): boolean {
    const subscriber = this.#all.get(key);
    // One that cannot be told is gone, or has a full mailbox and will hear no more either way.
    if (subscriber) this.#send(subscriber, reply({ performative: 'eos' })).catch(() => {});
    return this.#all.delete(key);
  }

  #send({ envelope }: Subscriber, update: unknown): Promise<unknown> {
    const { name, outbox } = this.#session;
    // Naming the inbox gets a refusal once the subscribing process is gone, though its name lives.
    const inbox = inboxOfLabel(envelope.replyWith);
    const options = sendOptions({ inbox, traceparent: activeTraceparent() });
    return outbox.send(answerEnvelope(envelope, name, 'tell', update), options);
  }
}

function matcher(content: unknown, topic: string | undefined): (one: Subscriber) => boolean {
  const expression = content instanceof Kqml ? content.expression : undefined;
  const head = isList(expression) ? expression[0] : expression;
  const topicKey = nameKey(topic ?? (typeof head === 'string' ? head : ''));
  const update = expression ? KqmlMessage.of('tell', { content: expression }) : undefined;
  return ({ interest }) =>
    interest instanceof Pattern
      ? update !== undefined && interest.matches(update)
      : interest === undefined || interest === topicKey;
}

function interestOf(envelope: Envelope, message: Message): Subscriber['interest'] {
  if (message.contentType === 'none') return undefined;
  let query: Kqml | undefined = message.kqml;
  // `subscribe` wraps a query, where `monitor` has the query's content alone.
  if (hasPerformative(envelope, 'subscribe') && QUERIES.some((verb) => message.kqml.is(verb)))
    query = query.get('content');
  if (!query) return undefined;
  const { expression } = query;
  if (!isList(expression)) return nameKey(isString(expression) ? expression.string : query.text);
  if (sameWord(expression[0], 'tell')) return new Pattern(expression);
  return new Pattern(['tell', '&key', ':content', withWildcards(expression)]);
}

function withWildcards(query: Expression): Expression {
  if (isList(query)) return query.map(withWildcards);
  return typeof query === 'string' && query.startsWith('?') ? '*' : query;
}
