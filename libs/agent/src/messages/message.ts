import { brand } from '@entente/brand';
import {
  enumWord,
  messageIdOf,
  partsOf,
  printEnvelope,
  skillOf,
  valueText,
} from '@entente/contracts';
import type { Mail, Part, Value } from '@entente/contracts';
import { fromValue, typeOfValue, type ContentType } from './content.js';
import { Kqml } from './kqml-value.js';

/** Who really sent a message, which a legacy agent's `sender` need not say. */
export interface Origin {
  agent: string;
  trust: 'asserted' | 'verified' | 'platform';
  /** The legacy protocol that it came by, or undefined for gRPC. */
  dialect: string | undefined;
  /** This and the rest are there only if the trust is `verified`. */
  principal?: string;
  trustLevel?: number;
  /** Tells this holder of the name from an earlier or later one. */
  nameId?: string;
  /** Under a delegation: the names that it passed through, the real sender's last. */
  delegates?: string[];
}

export type Addressing = 'direct' | 'group' | 'broadcast' | 'subscription' | 'copy';

/**
 * A message that has arrived. Its content is decoded when it is first read.
 *
 * @typeParam Content What you expect the content to be. Nothing checks it.
 */
export class Message<Content = unknown> {
  readonly id: string;
  /** In lower case, however the sender spelled it. */
  readonly performative: string;
  readonly sender: string | undefined;
  readonly receiver: string | undefined;
  readonly replyWith: string | undefined;
  readonly inReplyTo: string | undefined;
  readonly conversationId: string | undefined;
  readonly language: string | undefined;
  readonly ontology: string | undefined;
  /** Above 1, it may have been handled before. After a crash, so may a message that says 1. */
  readonly attempt: number;
  readonly #mail: Mail;
  #content: { value: unknown } | undefined;

  constructor(mail: Mail, attempt: number) {
    const { envelope } = mail;
    this.#mail = mail;
    this.id = mail.id;
    this.performative = envelope.performative.toLowerCase();
    this.sender = envelope.sender || undefined;
    this.receiver = envelope.receiver || undefined;
    this.replyWith = envelope.replyWith || undefined;
    this.inReplyTo = envelope.inReplyTo || undefined;
    this.conversationId = envelope.conversationId || undefined;
    this.language = envelope.language || undefined;
    this.ontology = envelope.ontology || undefined;
    this.attempt = attempt;
  }

  /** A string, a parsed JSON value, a Buffer or a `Kqml`, as `contentType` says. */
  get content(): Content {
    return (this.#content ??= { value: fromValue(this.#mail.envelope.content) }).value as Content;
  }

  get contentType(): ContentType {
    return typeOfValue(this.#mail.envelope.content);
  }

  /** The content as a string, whatever its type. Bytes are in Base64, and no content is ''. */
  get text(): string {
    return valueText(this.#mail.envelope.content);
  }

  /** The content as KQML. Content of another type, or none, is a quoted string of `text`. */
  get kqml(): Kqml {
    if (this.contentType === 'kqml')
      return this.content instanceof Kqml ? this.content : new Kqml(this.text);
    return new Kqml(undefined, { string: this.text });
  }

  /** All that it carries. Plain content is one part, and of several, `content` is the main one. */
  get parts(): Part[] {
    return partsOf(this.#mail.envelope);
  }

  /** The skill that it names. */
  get skill(): string | undefined {
    return skillOf(this.#mail.envelope);
  }

  /** The id that an A2A agent gave it, which is unique only to that sender. Otherwise `id`. */
  get messageId(): string {
    return messageIdOf(this.#mail.envelope) ?? this.id;
  }

  /** Further parameters, by their names in lower case. Of two with one name, the first counts. */
  get parameters(): Record<string, unknown> {
    return this.#parameters(fromValue);
  }

  get origin(): Origin {
    const { agent, trust, dialect, verified } = this.#mail.origin;
    const origin = {
      agent,
      trust: enumWord(trust, 'TRUST_') as Origin['trust'],
      dialect: dialect || undefined,
    };
    if (!verified) return origin;
    const { principal, trustLevel, nameId, delegates } = verified;
    return { ...origin, principal, trustLevel, nameId, delegates };
  }

  /** Why it came to this agent. */
  get addressing(): Addressing {
    return enumWord(this.#mail.addressing, 'ADDRESSING_') as Addressing;
  }

  get acceptedAt(): Date {
    return new Date(this.#mail.acceptedAtMs);
  }

  /** When the sender stops waiting for a reply. */
  get replyBy(): Date | undefined {
    const { replyByMs } = this.#mail.envelope;
    return replyByMs ? new Date(replyByMs) : undefined;
  }

  /** @internal As the platform delivered it. */
  get mail(): Mail {
    return this.#mail;
  }

  /** @internal With what a skill's schema has made of the content. */
  withContent(value: unknown): Message {
    const message = new Message(this.#mail, this.attempt);
    message.#content = { value };
    return message;
  }

  /** The whole message as KQML text. */
  toString(): string {
    return printEnvelope(this.#mail.envelope);
  }

  toJSON(): Record<string, unknown> {
    return this.toRecord(JSON.parse);
  }

  /** @internal For a caller that must not round the numbers of JSON values by parsing them. */
  toRecord(readJson: (json: string) => unknown): Record<string, unknown> {
    const { contentType, replyBy, acceptedAt, origin, addressing } = this;
    const read = (value: Value | null): unknown => inJson(fromValue(value, readJson));
    return {
      ...(this as object),
      contentType,
      content: read(this.#mail.envelope.content),
      parameters: this.#parameters(read),
      replyBy,
      acceptedAt,
      origin,
      addressing,
    };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Message ${this.toString()}`;
  }

  #parameters(read: (value: Value | null) => unknown): Record<string, unknown> {
    const parameters = new Map<string, unknown>();
    for (const { name, value } of this.#mail.envelope.parameters) {
      const key = name.toLowerCase();
      if (!parameters.has(key)) parameters.set(key, read(value));
    }
    return Object.fromEntries(parameters);
  }
}
brand(Message, 'Message');

function inJson(content: unknown): unknown {
  return Buffer.isBuffer(content) ? content.toString('base64') : content;
}
