import {
  envelopeBytes,
  hasCode,
  hasPerformative,
  inboxOfLabel,
  nameKey,
  sendOptions,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { isList, isString, KqmlMessage, Pattern, sameWord, type Expression } from '@entente/kqml';
import { Refusal } from '../errors.js';
import { cancels } from '../handling/cancellations.js';
import { isStream, type HandlerRun } from '../handling/handler-run.js';
import type { Handler } from '../handling/routes.js';
import { answerEnvelope, NO_REPLY, reply, Reply } from '../messages/draft.js';
import { Kqml } from '../messages/kqml-value.js';
import type { Message } from '../messages/message.js';
import type { Session } from '../session/session.js';
import { activeTraceparent } from '../session/tracing.js';
import { MAX_OPEN_QUESTIONS, OpenQuestions } from './open-questions.js';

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
  mail: Mail;
  message: Message;
  /** A topic's key, a pattern for content, or undefined for everything. */
  interest: string | Pattern | undefined;
}

const READY = reply({ performative: 'ready' });
const MAX_SUBSCRIPTION_BYTES = 4096;
const QUERIES = ['ask-if', 'ask-one', 'ask-all', 'ask-about', 'stream-all', 'stream-about'];

/** The agents that have sent this one `subscribe` or `monitor`. They are kept in memory only. */
export class Subscribers {
  readonly #all = new Map<string, Subscriber>();
  readonly #open: OpenQuestions;

  constructor(private readonly session: Session) {
    this.#open = new OpenQuestions(session, () => this.#all.clear());
  }

  /** The user's handler may throw to refuse a subscription, or return its first answer. */
  handlerFor(run: HandlerRun, handler: Handler | undefined): Handler {
    const { message: mail } = run.received;
    return async (message, context) => {
      // First, so that no update can be published between the first answer and the subscription.
      const keepIn = await this.#open.keep(mail);
      let key: string | undefined;
      try {
        const first = await handler?.(message, context);
        if (isStream(first) || isRefusingReply(first)) return first;
        const answer = run.isQuestion ? this.#firstAnswer(mail, first) : undefined;
        key = this.#add(mail, message);
        return run.keepOpen(keepIn, answer, () => this.#forget(key!));
      } finally {
        if (!key) this.#open.release(mail);
      }
    };
  }

  /** Ends the subscription that a message cites, or all of its sender's if it cites none. */
  cancel(cancellation: Mail): boolean {
    const cited = [...this.#all].filter(([, { mail }]) => cancels(cancellation, mail));
    for (const [key] of cited) this.#end(key);
    return cited.length > 0;
  }

  endAll(): void {
    for (const key of this.#all.keys()) this.#end(key);
  }

  close(): Promise<void> {
    return this.#open.close();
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
            if (hasCode(error, 'NOT_FOUND')) this.#forget(key);
            return false;
          },
        ),
      );
    const delivered = (await Promise.all(sends)).filter(Boolean).length;
    const reached = delivered === 0 ? 'none' : delivered < sends.length ? 'some' : 'all';
    return { reached, subscribers: sends.length, delivered };
  }

  #firstAnswer({ envelope, origin }: Mail, first: unknown): Envelope | undefined {
    // Legacy agents answer what they do not expect with errors.
    const answer = first === undefined ? (origin.dialect ? NO_REPLY : READY) : first;
    if (answer === NO_REPLY) return undefined;
    return answerEnvelope(envelope, this.session.name, 'tell', answer);
  }

  /** Returns its key, or throws the reason if it cannot be kept. */
  #add(mail: Mail, message: Message): string {
    const { envelope, origin } = mail;
    const parts = [origin.agent, envelope.sender, envelope.replyWith || message.text];
    const key = nameKey(JSON.stringify(parts));
    if (envelopeBytes(envelope) > MAX_SUBSCRIPTION_BYTES)
      throw new Refusal(`a subscription may have at most ${MAX_SUBSCRIPTION_BYTES} bytes`);
    if (this.#all.size >= MAX_OPEN_QUESTIONS && !this.#all.has(key))
      throw new Refusal(
        `${this.session.name} has ${MAX_OPEN_QUESTIONS} subscribers, the most it keeps`,
      );
    const interest = interestOf(envelope, message);
    if (this.#all.get(key)?.mail.id !== mail.id) this.#forget(key);
    this.#all.set(key, { mail, message, interest });
    return key;
  }

  #end(key: string): void {
    // One that cannot be told is gone, or has a full mailbox and will hear no more either way.
    this.#send(this.#all.get(key)!, reply({ performative: 'eos' })).catch(() => {});
    this.#forget(key);
  }

  #forget(key: string): void {
    const subscriber = this.#all.get(key);
    if (subscriber) this.#open.release(subscriber.mail);
    this.#all.delete(key);
  }

  #send({ mail: { envelope } }: Subscriber, update: unknown): Promise<unknown> {
    const { name, outbox } = this.session;
    // Naming the inbox gets a refusal once the subscribing process is gone, though its name lives.
    const inbox = inboxOfLabel(envelope.replyWith);
    const options = sendOptions({ inbox, traceparent: activeTraceparent() });
    return outbox.send(answerEnvelope(envelope, name, 'tell', update), options);
  }
}

function isRefusingReply(answer: unknown): boolean {
  return answer instanceof Reply && /^(error|sorry|eos)$/i.test(answer.draft.performative ?? '');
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
