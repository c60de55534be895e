import { randomUUID } from 'node:crypto';
import { CasaError, encodeFrame, FrameReader, type CasaMessage, type CasaUrl } from '@entente/casa';
import { messageOf } from '@entente/contracts';
import type { Link, Protocol } from '../../net/link.js';
import type { CasaContext } from '../context.js';
import { endpointOf, gatewayUrl, urlHost } from '../format/addresses.js';
import { markupOf, parseIn, printIn, type Markup } from '../format/markup.js';
import { wrap } from '../format/wrapper.js';
import { Session } from '../inbound/session.js';
import type { Dialled } from './dial.js';
import type { Peer } from './peer.js';

/** Input pauses while this much of the bridge's own answers is unwritten. */
const MAX_UNWRITTEN_ANSWER_BYTES = 1024 * 1024;
/** Further bad input is logged at debug level, so that one peer cannot flood the log. */
const MAX_WARNINGS = 10;
/** How long a connection that no agent depends on may be quiet. */
const SPARE_QUIET_MS = 10 * 60_000;

interface Parsed {
  message: CasaMessage;
  markup: Markup;
}

/** One TCP connection with a CASA process, whichever side dialled. */
export class Connection implements Protocol {
  readonly id = randomUUID();
  /** The agents that it leads to. */
  readonly peers = new Set<Peer>();
  /** Set if the gateway dialled. */
  dialled: Dialled | undefined;
  /** The last URL with a port by which the other side addressed the gateway. */
  addressed: CasaUrl | undefined;
  /** That of the message being taken, or of the last one. */
  markup: Markup = 'kqml';
  readonly #context: CasaContext;
  readonly #frames: FrameReader;
  readonly #session: Session;
  #taken: Promise<void> = Promise.resolve();
  /** What is written in one turn shares a system call. */
  #batch: { frames: Buffer[]; written: Promise<boolean> } | undefined;
  #unwrittenAnswerBytes = 0;
  /** Ends when the answer that went past the limit is written. */
  #backlog: Promise<unknown> | undefined;
  #warnings = 0;
  #lastUsedMs: number;

  constructor(
    context: CasaContext,
    readonly link: Link,
  ) {
    this.#context = context;
    this.#lastUsedMs = context.clock.elapsed();
    this.#frames = new FrameReader({ maxBytes: context.settings.maxMessageSize });
    this.#session = new Session(context, this);
  }

  get isMidMessage(): boolean {
    return this.#frames.isMidFrame;
  }

  /** Where the other side can dial the gateway. */
  get endpoint(): string {
    const { settings, port } = this.#context;
    if (settings.casaAdvertise) return settings.casaAdvertise;
    if (this.addressed) return endpointOf(this.addressed);
    return this.dialled?.gatewayEndpoint || `${urlHost(this.link.localAddress)}:${port}`;
  }

  onBytes(bytes: Buffer): number {
    this.#lastUsedMs = this.#context.clock.elapsed();
    const frames = this.#frames.push(bytes);
    if (frames.length === 0) return 0;
    this.#taken = this.#context.background.run(this.#taken.then(() => this.#take(frames)));
    this.link.holdInput(this.#taken);
    return frames.length;
  }

  onClose(): void {
    for (const peer of this.peers) peer.unbind(this);
  }

  /**
   * CASA opens a connection for each agent that it answers, even one that lived for a single
   * question, and never closes it. It dials again if it has to.
   */
  closeIfSpare(): void {
    const { clock, settings } = this.#context;
    if (clock.elapsed() - this.#lastUsedMs < Math.min(SPARE_QUIET_MS, settings.casaIdle)) return;
    if (this.isMidMessage || this.link.unwrittenBytes > 0) return;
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
  tell(peer: Peer, step: CasaMessage, markup: Markup | undefined): Promise<boolean> {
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
          this.#lastUsedMs = this.#context.clock.elapsed();
          this.link.write(frames.length === 1 ? frames[0]! : Buffer.concat(frames), resolve);
        }),
      );
      this.#batch = { frames, written };
    }
    this.#batch.frames.push(frame);
    return this.#batch.written;
  }

  async #take(frames: (string | CasaError)[]): Promise<void> {
    const parsed: Parsed[] = [];
    let excess: CasaError | undefined;
    for (const frame of frames) {
      if (frame instanceof CasaError && frame.kind === 'limit') excess = frame;
      if (excess) break;
      const one = this.#parse(frame);
      if (one) parsed.push(one);
    }
    await this.#session.readAhead(parsed.map(({ message }) => message));
    for (const { message, markup } of parsed) {
      // One chunk may hold hundreds of requests for a long list.
      if (this.#unwrittenAnswerBytes > MAX_UNWRITTEN_ANSWER_BYTES) await this.#backlog;
      this.markup = markup;
      await this.#session.take(message);
    }
    // The length may as well be garbage, and skipping that much would swallow good frames.
    if (excess) await this.#session.hangUp(`${excess.message} (--max-message-size)`);
    await this.#session.submitted();
  }

  #parse(frame: string | CasaError): Parsed | undefined {
    try {
      if (frame instanceof CasaError) throw frame;
      const markup = markupOf(frame);
      return { message: parseIn(markup, frame), markup };
    } catch (error) {
      if (!(error instanceof CasaError)) throw error;
      this.warn(messageOf(error), 'dropped input from a CASA agent');
      return undefined;
    }
  }
}
