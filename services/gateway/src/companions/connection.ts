import {
  FACILITATOR,
  isPlatformName,
  isRefusal,
  PLATFORM_ORIGIN,
  refusalEnvelope,
  sendOptions,
  StatusError,
  type Envelope,
} from '@entente/contracts';
import { KqmlError, KqmlReader, type KqmlMessage } from '@entente/kqml';
import type { Link } from '../net/link.js';
import { assertedOrigin } from '../shared/agents.js';
import { OrderedSession } from '../shared/ordered-session.js';
import { limitBehind, loggable, Refusal, whyNotSent } from '../shared/refusals.js';
import { hasOddLabels, printNative, readEnvelope } from '../spelling/spelling.js';
import type { DialPurpose, CompanionsContext } from './dialer.js';
import { forFacilitator, isRegistration, listenerPort, nameIn, verbOf } from './messages.js';
import type { DialledConnection } from './open-calls.js';
import type { Peer } from './peer.js';
import type { Registry } from './registry.js';
import { COMPANIONS } from './settings.js';

/** Clients read nothing on their own connections, so little is worth keeping for one. */
const MAX_UNREAD_BYTES = 64 * 1024;

/** One connection, whichever side dialled. Its end means nothing: each message says who sent it. */
export class Connection
  extends OrderedSession<KqmlMessage | KqmlError>
  implements DialledConnection
{
  readonly updated: Promise<string | undefined>;
  readonly closed: Promise<void>;
  readonly answered: Promise<void>;
  readonly #reader: KqmlReader;
  #onUpdate!: (sender: string | undefined) => void;
  #onClosed!: () => void;
  #onAnswered!: () => void;
  /** Whose a message is that does not say, as kqml.net's errors do not. */
  #lastSender: string;

  constructor(
    private readonly context: CompanionsContext,
    private readonly registry: Registry,
    link: Link,
    private readonly call?: DialPurpose,
  ) {
    const { maxMessageSize: maxBytes, maxKqmlDepth: maxDepth } = context.settings;
    const reader = new KqmlReader({ maxBytes, maxDepth });
    super(link, reader);
    this.#lastSender = call?.agent ?? '';
    this.#reader = reader;
    this.updated = new Promise((resolve) => (this.#onUpdate = resolve));
    this.closed = new Promise((resolve) => (this.#onClosed = resolve));
    this.answered = new Promise((resolve) => (this.#onAnswered = resolve));
    if (call?.answers === 'none') this.#onAnswered();
  }

  /** The connection keeps its place until its messages are on disk, which bounds what waits for that. */
  override onInputEnd(): Promise<void> | undefined {
    if (this.call) return undefined;
    return new Promise<void>((resolve) => this.schedule(() => Promise.resolve(resolve()))).then(
      () => this.context.producer.flush(),
    );
  }

  onClose(): void {
    const unfinished = this.#reader.end();
    if (unfinished) this.#skip(unfinished);
    this.#onUpdate(undefined);
    this.#onClosed();
  }

  protected take(message: KqmlMessage | KqmlError): Promise<void> | undefined {
    if (message instanceof KqmlError) return void this.#skip(message);
    const envelope = readEnvelope(message);
    envelope.sender = nameIn(message, ':sender') || this.#lastSender;
    envelope.receiver = nameIn(message, ':receiver');
    const fail = (error: unknown): void => this.#fail(envelope, error);
    if (this.call && isUpdate(message, envelope)) {
      this.#onUpdate(envelope.sender);
      return void this.registry.noteUpdate(envelope.sender, this.call.agent);
    }
    if (this.call?.answers === 'one') this.#onAnswered();
    if (!this.call?.agent) this.#lastSender = envelope.sender;
    if (isRegistration(message))
      return this.#register(message, envelope.sender)
        .catch(fail)
        .then(() => this.#endOutput());
    // At an agent's listener it is that agent who speaks, whatever it gives as `:sender`.
    const found = this.#lastSender
      ? this.registry.senderAt(this.#lastSender, this.link.remoteAddress)
      : undefined;
    if (found instanceof Promise)
      return found.then((peer) => this.#act(peer, message, envelope)).catch(fail);
    return this.#act(found, message, envelope)?.catch(fail);
  }

  async #register(message: KqmlMessage, name: string): Promise<void> {
    const { links } = this.context;
    const port = listenerPort(message);
    if (!name) throw new Refusal('a registration needs a :sender');
    if (!port) throw new Refusal('a registration needs a listener port from 1 to 65535');
    if (links.leadsHere(this.link, port))
      throw new Refusal(`port ${port} is the gateway's, and not the agent's listener`);
    await this.registry.register(name, { host: this.link.remoteAddress, port });
  }

  /** kqml.net reads its registration's connection to the end before it finishes starting. */
  #endOutput(): void {
    void this.onInputEnd()?.then(() => this.link.endOutput());
  }

  #act(
    peer: Peer | undefined,
    message: KqmlMessage,
    envelope: Envelope,
  ): Promise<void> | undefined {
    if (!peer)
      return Promise.reject(new Refusal('the :sender has not registered from this address'));
    if (!peer.packages.learnFrom(message)) return this.#pass(peer, message, envelope);
    return peer.record().then(() => this.#pass(peer, message, envelope));
  }

  #pass(peer: Peer, message: KqmlMessage, envelope: Envelope): Promise<void> | undefined {
    if (!isPlatformName(envelope.receiver)) return void this.#send(peer, envelope);
    if (isUpdate(message, envelope)) return peer.record();
    if (verbOf(message) === 'unregister') return this.registry.unregister(peer);
    for (const translated of forFacilitator(message, envelope)) this.#send(peer, translated);
    return undefined;
  }

  #send(peer: Peer, envelope: Envelope): void {
    const { producer, warn } = this.context;
    const origin = assertedOrigin(peer.name, COMPANIONS);
    peer.hasOwnLabels ||= hasOddLabels(envelope);
    producer.submit({
      envelope,
      options: peer.traces.optionsFor(envelope, sendOptions({ origin })),
      done(error) {
        if (!error) return;
        warn({ agent: peer.name, code: error.code }, "refused a Companions agent's message");
        if (isRefusal(envelope)) return;
        const own = { ...envelope, sender: peer.name };
        producer.submit({
          envelope: refusalEnvelope(own, 'error', FACILITATOR, whyNotSent(envelope, error)),
          options: sendOptions({ origin: PLATFORM_ORIGIN }),
        });
      },
    });
  }

  #skip(fault: KqmlError): void {
    const fields = {
      peer: this.link.remoteAddress,
      ...loggable(fault),
      limit: limitBehind(fault),
    };
    this.context.warn(fields, 'skipped bad input from a Companions agent');
  }

  /** There is no mailbox to answer to, so the log is where most users will see it. */
  #fail(envelope: Envelope, error: unknown): void {
    const link = this.link;
    if (this.context.stopping.aborted) return;
    if (!(error instanceof Refusal || error instanceof StatusError))
      return link.log.error({ err: error }, 'a Companions connection failed unexpectedly');
    const agent = envelope.sender.slice(0, 255);
    const fields = { peer: link.remoteAddress, agent, reason: error.message };
    this.context.warn(fields, 'turned a Companions agent away');
    if (isRefusal(envelope) || link.unwrittenBytes > MAX_UNREAD_BYTES) return;
    const answer = refusalEnvelope(envelope, 'error', FACILITATOR, error.message);
    link.write(Buffer.from(`${printNative(answer)}\n`));
  }
}

function isUpdate(message: KqmlMessage, { receiver }: Envelope): boolean {
  return verbOf(message) === 'update' && (!receiver || isPlatformName(receiver));
}
