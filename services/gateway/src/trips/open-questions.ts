import {
  createEnvelope,
  expectsReply,
  hasPerformative,
  isRefusal,
  nameKey,
  refusalEnvelope,
  type Envelope,
  type Mail,
  type SendOptions,
} from '@entente/contracts';
import type { LRUCache } from 'lru-cache';
import { latestEntries, questionKey, ReplyTraces } from '../shared/reply-traces.js';

const MAX_SUBSCRIPTIONS = 1000;
const MAX_CITED_LENGTH = 1000;
const MAX_ASKED_NAMES = 100;
const MAX_LABEL_LENGTH = 255;

type Subscription = Pick<Envelope, 'sender' | 'replyWith' | 'conversationId'>;

/**
 * What a module has been asked. Beside the traces, it keeps gRPC agents' subscriptions, which end
 * with the module's connection. A legacy subscriber expects to hear nothing of that.
 */
export class OpenQuestions extends ReplyTraces {
  /** By subscriber and label. Like the next, it is made when it is needed, as most connections idle. */
  #subscriptions: LRUCache<string, Subscription> | undefined;
  /** By the label's key. */
  #askedNames: LRUCache<string, string> | undefined;

  /** A module may answer under a name that it has since given up, but not for the name's next holder. */
  askedAs(label: string): string | undefined {
    return this.#askedNames?.peek(nameKey(label));
  }

  /** @param name The one of the connection's names that the mail came to. */
  onMail(mail: Mail, name: string): void {
    this.remember(mail);
    const { envelope, origin, addressing } = mail;
    if (envelope.replyWith && envelope.replyWith.length <= MAX_LABEL_LENGTH)
      (this.#askedNames ??= latestEntries(MAX_ASKED_NAMES)).set(nameKey(envelope.replyWith), name);
    if (origin.dialect || addressing === 'ADDRESSING_COPY') return;
    const { sender, replyWith, inReplyTo, conversationId } = envelope;
    if (hasPerformative(envelope, 'discard', 'cancel', 'unsubscribe'))
      this.#subscriptions?.delete(questionKey(sender, inReplyTo));
    if (!hasPerformative(envelope, 'monitor', 'subscribe') || !expectsReply(envelope)) return;
    if (!sender || replyWith.length + conversationId.length > MAX_CITED_LENGTH) return;
    this.#subscriptions ??= latestEntries(MAX_SUBSCRIPTIONS);
    this.#subscriptions.set(questionKey(sender, replyWith), { sender, replyWith, conversationId });
  }

  override optionsFor(envelope: Envelope, options: SendOptions): SendOptions {
    if (this.#subscriptions && (isRefusal(envelope) || hasPerformative(envelope, 'eos')))
      this.#subscriptions.delete(questionKey(envelope.receiver, envelope.inReplyTo));
    return super.optionsFor(envelope, options);
  }

  /** The module's last word to each subscription that has not ended. */
  farewells(module: string): Envelope[] {
    return [...(this.#subscriptions?.values() ?? [])]
      .reverse()
      .map((subscription) =>
        refusalEnvelope(
          createEnvelope(subscription),
          'error',
          module,
          "the module's connection has ended",
        ),
      );
  }
}
