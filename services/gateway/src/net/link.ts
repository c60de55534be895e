import type { Socket } from 'node:net';
import type { Producer } from '@entente/client';
import {
  plainAddress,
  type Cancel,
  type Clock,
  type Logger,
  type StallWatch,
} from '@entente/runtime';
import type { LinkSettings } from './settings.js';

/**
 * Input pauses while this much is on its way to the disk, and resumes at half of it. The rest waits in
 * the sockets as bytes: parsed, it would live long enough to be copied twice by the collector.
 */
const MAX_PENDING_BYTES = 1024 * 1024;
/** Node then probes every second, ten times, so a half-open socket ends within about 20 s. */
const KEEPALIVE_IDLE_MS = 10_000;

const NOTHING = Buffer.alloc(0);

/** A dialect's side of one connection. */
export interface Protocol {
  /** Takes the next bytes, and returns how many messages or faults they completed. */
  onBytes(bytes: Buffer): number;
  readonly isMidMessage: boolean;
  /** The other side has stopped sending. Ours stays open until this settles. */
  onInputEnd?(): Promise<void> | undefined;
  /** Called once, after the last bytes. */
  onClose(): void;
}

export type CreateProtocol = (link: Link) => Protocol;

export interface LinkContext {
  clock: Clock;
  log: Logger;
  settings: LinkSettings;
  producer: Producer;
  /** Shared by all links. */
  unfinished: { bytes: number };
  stalls: StallWatch;
}

/** One TCP connection to a legacy agent, with the guards that every dialect needs. */
export class Link {
  readonly remoteAddress: string;
  readonly localAddress: string;
  readonly log: Logger;
  readonly #protocol: Protocol;
  /** The first bytes, until they prove not to be a web request's. */
  #opening: Buffer | undefined = NOTHING;
  #holds = 0;
  #unfinishedBytes = 0;
  #cancelTimeout: Cancel | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly context: LinkContext,
    createProtocol: CreateProtocol,
  ) {
    this.remoteAddress = plainAddress(socket.remoteAddress);
    this.localAddress = plainAddress(socket.localAddress);
    this.log = context.log.child({ peer: `${this.remoteAddress}:${socket.remotePort}` });
    this.#protocol = createProtocol(this);
    socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_IDLE_MS);
    socket.on('data', (bytes: Buffer) => this.guard(() => this.#read(bytes)));
    socket.allowHalfOpen = true;
    socket.on('end', () => this.guard(() => this.#endInput()));
    socket.on('error', ({ message }) =>
      this.log.debug({ cause: message }, 'a legacy connection broke'),
    );
    socket.on('close', () => {
      this.#cancelTimeout?.();
      this.#countUnfinished(0);
      this.guard(() => this.#protocol.onClose());
    });
  }

  /** False once the other side stops sending: it may have died, and mail would then be lost. */
  get isOpen(): boolean {
    return this.socket.writable && !this.socket.readableEnded;
  }

  get isMidMessage(): boolean {
    return this.#protocol.isMidMessage;
  }

  /** Written, but not yet taken by the operating system. Callers keep it bounded. */
  get unwrittenBytes(): number {
    return this.socket.writableLength;
  }

  /** `done` learns whether the operating system took all of it. */
  write(bytes: Buffer, done?: (isWritten: boolean) => void): void {
    if (!this.socket.writable) return done?.(false);
    // A write that the socket's end cuts short is also called back without an error.
    this.socket.write(bytes, done && ((error) => done(!error && !this.socket.destroyed)));
  }

  /** Like `write`, but the link is closed if it stops taking the bytes while others wait for memory. */
  writeMail(bytes: Buffer, done: (isWritten: boolean) => void): void {
    const { stalls } = this.context;
    let queuedBytes: number | undefined;
    const closeIfStuck = (): void => {
      const before = queuedBytes;
      queuedBytes = this.#queuedBytes;
      if (queuedBytes !== before) stalls.expectProgress(closeIfStuck);
      else this.close('it had stopped reading its mail while others waited for memory');
    };
    stalls.expectProgress(closeIfStuck);
    this.write(bytes, (isWritten) => {
      stalls.forget(closeIfStuck);
      done(isWritten);
    });
    queuedBytes = this.#queuedBytes;
  }

  /** Only the socket's private handle shows how far a single write has got. */
  get #queuedBytes(): number | undefined {
    return (this.socket as { _handle?: { writeQueueSize: number } })._handle?.writeQueueSize;
  }

  /** Reads nothing more until the promise settles. */
  holdInput(until: Promise<unknown>): void {
    this.#holds++;
    this.socket.pause();
    this.#cancelTimeout?.();
    const release = (): void => {
      if (--this.#holds > 0) return;
      this.socket.resume();
      this.#watchUnfinished();
    };
    until.then(release, release);
  }

  /** Says that nothing more will be written, and goes on reading. */
  endOutput(): void {
    this.socket.end();
  }

  /** Closes once what has been written has gone, so that the other side learns why. */
  end(): void {
    this.socket.destroySoon();
  }

  /** Logs the reason, if there is one. */
  close(reason?: string): void {
    if (reason && !this.socket.destroyed) this.log.warn({ reason }, 'closed a legacy connection');
    this.socket.destroy();
  }

  /** No message may stop the platform, so a fault of ours costs only this connection. */
  fail(error: unknown): void {
    this.log.error({ err: error }, 'a legacy connection failed unexpectedly');
    this.close();
  }

  guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }

  #read(chunk: Buffer): void {
    const bytes = this.#pastOpening(chunk);
    if (!bytes) return;
    const { producer, settings, unfinished } = this.context;
    const completed = this.#protocol.onBytes(bytes);
    const held = (completed > 0 ? 0 : this.#unfinishedBytes) + bytes.length;
    this.#countUnfinished(
      this.#protocol.isMidMessage ? Math.min(held, settings.maxMessageSize) : 0,
    );
    // Only a message that spans chunks is to blame, so small ones get through whatever others do.
    if (unfinished.bytes > settings.maxUnfinishedSize && this.#unfinishedBytes > bytes.length) {
      this.#countUnfinished(0);
      return this.close(
        `unfinished messages exceed ${settings.maxUnfinishedSize} bytes (--max-unfinished-size)`,
      );
    }
    this.#watchUnfinished();
    if (producer.pendingBytes > MAX_PENDING_BYTES)
      this.holdInput(producer.whenPendingAtMost(MAX_PENDING_BYTES / 2));
  }

  #endInput(): void {
    const ended = this.#protocol.onInputEnd?.();
    if (ended) void ended.then(() => this.socket.end());
    else this.socket.end();
  }

  #pastOpening(chunk: Buffer): Buffer | undefined {
    if (!this.#opening) return chunk;
    const opening = Buffer.concat([this.#opening, chunk]);
    const isWeb = isWebRequest(opening);
    this.#opening = isWeb === false ? undefined : opening;
    if (isWeb) this.close('it opened like a web request');
    return isWeb === false ? opening : undefined;
  }

  #countUnfinished(bytes: number): void {
    this.context.unfinished.bytes += bytes - this.#unfinishedBytes;
    this.#unfinishedBytes = bytes;
  }

  #watchUnfinished(): void {
    this.#cancelTimeout?.();
    if (!this.#protocol.isMidMessage || this.#holds > 0 || this.socket.destroyed) return;
    const { clock, settings } = this.context;
    this.#cancelTimeout = clock.after(settings.unfinishedTimeout, () =>
      this.close(
        `a message was left unfinished for ${settings.unfinishedTimeout} ms (--unfinished-timeout)`,
      ),
    );
  }
}

/** How a browser opens a connection: with an HTTP method, or with a TLS handshake. */
const WEB_OPENINGS = [
  ...['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE', 'PRI'].map(
    (method) => `${method} `,
  ),
  '\x16\x03',
];

/** Whether a connection that opens with these bytes could be a web page's. Undefined until it is clear. */
export function isWebRequest(opening: Buffer): boolean | undefined {
  const text = opening.toString('latin1', 0, 8);
  if (WEB_OPENINGS.some((start) => text.startsWith(start))) return true;
  return WEB_OPENINGS.some((start) => start.startsWith(text)) ? undefined : false;
}
