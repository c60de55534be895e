import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { finishesWithin, messageOf } from '@entente/contracts';
import { isList, KqmlError, KqmlReader, print, sameWord, type KqmlMessage } from '@entente/kqml';

const ANSWER_TIMEOUT_MS = 10_000;
/** The platform has limits of its own, and what it passes on is within them. */
const NO_LIMITS = { maxBytes: Infinity, maxDepth: Infinity };

/** The gateway's name for a connection that awaits the exit. */
const LAUNCHER_NAME = /^trips-launcher-/i;

export interface Place {
  host: string;
  port: number;
  charset: 'utf8' | 'latin1';
}

/** A connection to the TRIPS port, for the script or for one of its modules. */
export class Line {
  readonly closed: Promise<void>;
  readonly #charset: Place['charset'];
  readonly #awaited = new Map<string, (answer: KqmlMessage | undefined) => void>();

  #onExit: ((status: number) => void) | undefined;

  static async open(place: Place): Promise<Line> {
    const socket = connect({ host: place.host, port: place.port, noDelay: true });
    await once(socket, 'connect').catch((cause: NodeJS.ErrnoException) => {
      const where = `${place.host}:${place.port} (${cause.code ?? messageOf(cause)})`;
      throw new Error(
        `nothing answers at ${where}; start "entente up", or give its TRIPS port with --connect`,
        { cause },
      );
    });
    return new Line(socket, place.charset);
  }

  private constructor(
    readonly socket: Socket,
    charset: Place['charset'],
  ) {
    this.#charset = charset;
    this.closed = new Promise((resolve) =>
      socket.on('error', () => {}).on('close', () => resolve()),
    );
  }

  /** Passes the mail on, as fast as the output takes it. Once that has closed, mail is dropped. */
  forwardTo(output: Writable, format: (text: string) => Buffer | string): void {
    const { socket } = this;
    const reader = new KqmlReader({ charset: this.#charset, ...NO_LIMITS });
    output.on('drain', () => socket.resume()).on('close', () => socket.resume());
    socket.on('data', (bytes: Buffer) => {
      for (const message of reader.push(bytes)) {
        if (message instanceof KqmlError || this.#takeAnswer(message) || this.#takeExit(message))
          continue;
        if (output.writable && !output.write(format(message.toString()))) socket.pause();
      }
    });
  }

  /** Resolves once the operating system has it, or the connection has ended. */
  send(message: KqmlMessage | string): Promise<void> {
    return new Promise((resolve) =>
      this.socket.write(`${message.toString()}\n`, this.#charset, () => resolve()),
    );
  }

  /**
   * TRIPS acknowledges nothing, so this asks for the status list. The answer shows that all that
   * was sent has taken effect, and its `:receiver` is the connection's name.
   */
  async settle(): Promise<KqmlMessage | undefined> {
    const label = `launch-${randomBytes(6).toString('hex')}`;
    const answered = new Promise<KqmlMessage | undefined>((resolve) =>
      this.#awaited.set(label, resolve),
    );
    void this.send(`(request :receiver facilitator :reply-with ${label} :content (get-status))`);
    const outcome = Promise.race([answered, this.closed.then(() => undefined)]);
    return (await finishesWithin(ANSWER_TIMEOUT_MS, outcome)) ? outcome : undefined;
  }

  /** Resolves with the status, once some module has asked the facilitator to exit. */
  awaitExit(): Promise<number> {
    void this.send('(request :receiver facilitator :content (await-exit))');
    return new Promise((resolve) => (this.#onExit = resolve));
  }

  /** The platform closes its side once what was sent is on disk. Says whether it did in time. */
  async close(): Promise<boolean> {
    this.socket.end();
    const isClosed = await finishesWithin(ANSWER_TIMEOUT_MS, this.closed);
    this.socket.destroy();
    return isClosed;
  }

  #takeExit(message: KqmlMessage): boolean {
    const content = message.get(':content');
    const isOrder = message.is('request') && sameWord(message.get(':sender'), 'facilitator');
    const isOurs = isOrder && LAUNCHER_NAME.test(print(message.get(':receiver') ?? []));
    if (!this.#onExit || !isOurs || !isList(content) || !sameWord(content[0], 'exit')) return false;
    this.#onExit(Number(content[1]));
    return true;
  }

  #takeAnswer(message: KqmlMessage): boolean {
    const label = message.get(':in-reply-to');
    if (typeof label !== 'string') return false;
    this.#awaited.get(label)?.(message);
    return this.#awaited.delete(label);
  }
}
