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
import { ReplyTraces } from '../shared/reply-traces.js';

const MAX_SUBSCRIPTIONS = 1000;
const MAX_CITED_LENGTH = 1000;

type Subscription = Pick<Envelope, 'sender' | 'replyWith' | 'conversationId'>;

/**
 * What a module has been asked. Beside the traces, it keeps gRPC agents' subscriptions, which end
 * with the module's connection. A legacy subscriber expects to hear nothing of that.
 */
export class OpenQuestions extends ReplyTraces {
  /** By subscriber and label, oldest first. */
  readonly #subscriptions = new Map<string, Subscription>();

  override remember(mail: Mail): void {
    super.remember(mail);
    const { envelope, origin, addressing } = mail;
    if (origin.dialect || addressing === 'ADDRESSING_COPY') return;
    const { sender, replyWith, inReplyTo, conversationId } = envelope;
    if (hasPerformative(envelope, 'discard', 'cancel', 'unsubscribe'))
      this.#subscriptions.delete(keyOf(sender, inReplyTo));
    if (!hasPerformative(envelope, 'monitor', 'subscribe') || !expectsReply(envelope)) return;
    if (!sender || replyWith.length + conversationId.length > MAX_CITED_LENGTH) return;
    this.#subscriptions.set(keyOf(sender, replyWith), { sender, replyWith, conversationId });
    if (this.#subscriptions.size > MAX_SUBSCRIPTIONS)
      this.#subscriptions.delete(this.#subscriptions.keys().next().value!);
  }

  override optionsFor(envelope: Envelope, options: SendOptions): SendOptions {
    if (this.#subscriptions.size > 0 && (isRefusal(envelope) || hasPerformative(envelope, 'eos')))
      this.#subscriptions.delete(keyOf(envelope.receiver, envelope.inReplyTo));
    return super.optionsFor(envelope, options);
  }

  /** The module's last word to each subscription that has not ended. */
  farewells(module: string): Envelope[] {
    return [...this.#subscriptions.values()].map((subscription) =>
      refusalEnvelope(
        createEnvelope(subscription),
        'error',
        module,
        "the module's connection has ended",
      ),
    );
  }
}

function keyOf(subscriber: string, label: string): string {
  return nameKey(`${subscriber}\n${label}`);
}
