import { randomUUID } from 'node:crypto';
import {
  CasaError,
  encodeFrame,
  FrameReader,
  parseMarkup,
  printMarkup,
  type CasaMessage,
  type CasaUrl,
} from '@entente/casa';
import { messageOf } from '@entente/contracts';
import type { Link, Protocol } from '../net/link.js';
import { endpointOf, gatewayUrl, urlHost } from './addresses.js';
import type { CasaContext } from './context.js';
import { Intake } from './intake.js';
import type { Peer } from './peer.js';

/** Input pauses while this much of the bridge's own answers is unwritten. */
const MAX_UNWRITTEN_ANSWER_BYTES = 1024 * 1024;
/** Further bad input is logged at debug level, so that one peer cannot flood the log. */
const MAX_WARNINGS = 10;
/** How long a connection that no agent depends on may be quiet. */
const SPARE_QUIET_MS = 10 * 60_000;

/** One TCP connection with a CASA process, whichever side dialled. */
export class Connection implements Protocol {
  readonly id = randomUUID();
  /** The agents that it leads to. */
  readonly peers = new Set<Peer>();
  /** Set if the gateway dialled. */
  dialled: { peer: Peer; url: CasaUrl } | undefined;
  /** The last URL with a port by which the other side addressed the gateway. */
  addressed: CasaUrl | undefined;
  readonly #context: CasaContext;
  readonly #frames: FrameReader;
  readonly #intake: Intake;
  #taken: Promise<void> = Promise.resolve();
  #unwrittenAnswerBytes = 0;
  #warnings = 0;
  #lastUsedMs: number;

  constructor(
    context: CasaContext,
    readonly link: Link,
  ) {
    this.#context = context;
    this.#lastUsedMs = context.clock.now();
    this.#frames = new FrameReader({ maxBytes: context.settings.maxMessageSize });
    this.#intake = new Intake(context, this);
  }

  get isMidMessage(): boolean {
    return this.#frames.isMidFrame;
  }

  onBytes(bytes: Buffer): number {
    this.#lastUsedMs = this.#context.clock.now();
    const frames = this.#frames.push(bytes);
    if (frames.length === 0) return 0;
    this.#taken = this.#context.tasks.run(this.#taken.then(() => this.#take(frames)));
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
    if (clock.now() - this.#lastUsedMs < Math.min(SPARE_QUIET_MS, settings.casaIdle)) return;
    if (this.isMidMessage || this.link.unwrittenBytes > 0) return;
    if ([...this.peers].every((peer) => peer.route()?.connection !== this)) this.link.close();
  }

  /** A URL for the platform's agent that the other side can dial. */
  urlFor(agent: string): string {
    const { settings, port } = this.#context;
    const own = `${urlHost(this.link.localAddress)}:${port}`;
    const endpoint = settings.casaAdvertise || (this.addressed && endpointOf(this.addressed));
    return gatewayUrl(endpoint || own, agent);
  }

  /** Resolves with whether the operating system took it. */
  write(message: CasaMessage): Promise<boolean> {
    this.#lastUsedMs = this.#context.clock.now();
    return new Promise((resolve) => this.link.write(encodeFrame(printMarkup(message)), resolve));
  }

  /** For what the bridge says by itself, which no reader's window bounds. */
  answer(message: CasaMessage): Promise<boolean> {
    const frame = encodeFrame(printMarkup(message));
    this.#unwrittenAnswerBytes += frame.length;
    const written = new Promise<boolean>((resolve) => this.link.write(frame, resolve));
    void written.then(() => (this.#unwrittenAnswerBytes -= frame.length));
    if (this.#unwrittenAnswerBytes > MAX_UNWRITTEN_ANSWER_BYTES) this.link.holdInput(written);
    return written;
  }

  warn(cause: string, what: string): void {
    this.link.log[this.#warnings++ < MAX_WARNINGS ? 'warn' : 'debug']({ cause }, what);
  }

  async #take(frames: (string | CasaError)[]): Promise<void> {
    for (const frame of frames) {
      if (frame instanceof CasaError && frame.kind === 'limit') {
        // The length may as well be garbage, and skipping that much would swallow good frames.
        return this.#intake.hangUp(`${frame.message} (--max-message-size)`);
      }
      const message = this.#parse(frame);
      if (message) await this.#intake.take(message);
    }
    await this.#intake.submitted();
  }

  #parse(frame: string | CasaError): CasaMessage | undefined {
    try {
      if (frame instanceof CasaError) throw frame;
      return parseMarkup(frame);
    } catch (error) {
      if (!(error instanceof CasaError)) throw error;
      this.warn(messageOf(error), 'dropped input from a CASA agent');
      return undefined;
    }
  }
}
