import { randomUUID } from 'node:crypto';
import { CasaError, encodeFrame, type CasaMessage, type CasaUrl } from '@entente/casa';
import type { Link } from '../../net/link.js';
import type { CasaContext } from '../context.js';
import { endpointOf, gatewayUrl, urlHost } from '../format/addresses.js';
import { printIn, type Markup } from '../format/markup.js';
import { wrap } from '../format/wrapper.js';

/** Input pauses while this much of the bridge's own answers is unwritten. */
const MAX_UNWRITTEN_ANSWER_BYTES = 1024 * 1024;
/** Further bad input is logged at debug level, so that one peer cannot flood the log. */
const MAX_WARNINGS = 10;
/** How long a connection that no agent depends on may be quiet. */
const SPARE_QUIET_MS = 10 * 60_000;

type Context = Pick<CasaContext, 'clock' | 'settings' | 'port'>;

/** What a connection knows of an agent that it leads to. */
export interface ConnectedAgent {
  readonly identity: string | undefined;
  route(): { connection: Connection } | undefined;
  tell(
    step: CasaMessage,
    wanted: { connectionId: string; markup: Markup | undefined },
  ): Promise<boolean>;
  unbind(connection: Connection): void;
}

/** What the gateway dialled a connection for. */
export interface Dialled {
  peer: ConnectedAgent;
  url: CasaUrl;
  /** Set if the connection leads to the agent's relay instead. */
  relay: CasaUrl | undefined;
  /** Where the agent last reached the gateway, which a port forward may have put anywhere. */
  gatewayEndpoint: string | undefined;
}

/** One TCP connection with a CASA process, whichever side dialled. A `Session` reads it. */
export class Connection {
  readonly id = randomUUID();
  /** The agents that it leads to. */
  readonly peers = new Set<ConnectedAgent>();
  /** Set if the gateway dialled. */
  dialled: Dialled | undefined;
  /** The last URL with a port by which the other side addressed the gateway. */
  addressed: CasaUrl | undefined;
  /** That of the message being taken, or of the last one. */
  markup: Markup = 'kqml';
  /** What is written in one turn shares a system call. */
  #batch: { frames: Buffer[]; written: Promise<boolean> } | undefined;
  #unwrittenAnswerBytes = 0;
  /** Ends when the answer that went past the limit is written. */
  #backlog: Promise<unknown> | undefined;
  #warnings = 0;
  #lastUsedMs: number;

  constructor(
    private readonly context: Context,
    readonly link: Link,
  ) {
    this.#lastUsedMs = context.clock.elapsed();
  }

  /** Where the other side can dial the gateway. */
  get endpoint(): string {
    const { settings, port } = this.context;
    if (settings.casaAdvertise) return settings.casaAdvertise;
    if (this.addressed) return endpointOf(this.addressed);
    return this.dialled?.gatewayEndpoint || `${urlHost(this.link.localAddress)}:${port()}`;
  }

  noteUse(): void {
    this.#lastUsedMs = this.context.clock.elapsed();
  }

  /** Something to wait for, if too much of the bridge's own answers is unwritten. */
  get backlog(): Promise<unknown> | undefined {
    return this.#unwrittenAnswerBytes > MAX_UNWRITTEN_ANSWER_BYTES ? this.#backlog : undefined;
  }

  onClose(): void {
    for (const peer of this.peers) peer.unbind(this);
  }

  /**
   * CASA opens a connection for each agent that it answers, even one that lived for a single
   * question, and never closes it. It dials again if it has to.
   */
  closeIfSpare(): void {
    const { clock, settings } = this.context;
    if (clock.elapsed() - this.#lastUsedMs < Math.min(SPARE_QUIET_MS, settings.casaIdle)) return;
    if (this.link.isMidMessage || this.link.unwrittenBytes > 0) return;
    if ([...this.peers].every((peer) => peer.route()?.connection !== this)) this.link.close();
  }

  /** A URL for the platform's agent that the other side can dial. */
  urlFor(agent: string): string {
    return gatewayUrl(this.endpoint, agent);
  }

  /** Resolves with whether the operating system took it. */
  write(message: CasaMessage, receiver: CasaUrl, markup: Markup): Promise<boolean> {
    const { relay, url } = this.dialled ?? {};
    let addressed = message.with('receiver', receiver.toString());
    try {
      if (relay && url!.equals(receiver)) addressed = wrap(addressed, relay, markup);
      return this.#writeFrame(encodeFrame(printIn(markup, addressed)));
    } catch (error) {
      if (!(error instanceof CasaError)) throw error;
      // Mail has been checked by now, and a step would fare no better the next time.
      this.warn(error.message, 'dropped a step for a CASA agent');
      return Promise.resolve(true);
    }
  }

  /** For what the bridge says by itself because of this connection's input, which bounds it. */
  tell(peer: ConnectedAgent, step: CasaMessage, markup: Markup | undefined): Promise<boolean> {
    return this.#bounded(step, peer.tell(step, { connectionId: this.id, markup }));
  }

  /** Likewise, for a sender that is not one of the platform's agents. */
  tellStranger(url: CasaUrl, step: CasaMessage): void {
    void this.#bounded(step, this.write(step, url, this.markup));
  }

  warn(cause: string, what: string): void {
    this.link.log[this.#warnings++ < MAX_WARNINGS ? 'warn' : 'debug']({ cause }, what);
  }

  #bounded(step: CasaMessage, told: Promise<boolean>): Promise<boolean> {
    const bytes = step.entries().reduce((sum, [key, raw]) => sum + key.length + raw.length, 0);
    this.#unwrittenAnswerBytes += bytes;
    const ended = told.catch(() => false).finally(() => (this.#unwrittenAnswerBytes -= bytes));
    if (this.#unwrittenAnswerBytes > MAX_UNWRITTEN_ANSWER_BYTES)
      this.link.holdInput((this.#backlog = ended));
    return ended;
  }

  #writeFrame(frame: Buffer): Promise<boolean> {
    if (!this.#batch) {
      const frames: Buffer[] = [];
      const written = new Promise<boolean>((resolve) =>
        process.nextTick(() => {
          this.#batch = undefined;
          this.noteUse();
          this.link.write(frames.length === 1 ? frames[0]! : Buffer.concat(frames), resolve);
        }),
      );
      this.#batch = { frames, written };
    }
    this.#batch.frames.push(frame);
    return this.#batch.written;
  }
}
