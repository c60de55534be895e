import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { Wakeup, finishesWithin } from '@entente/contracts';
import { onTestFinished } from 'vitest';

const WAIT_MS = 20_000;

/** A scripted TRIPS module. It reads by line, so keep line breaks out of the strings it is sent. */
export class TripsClient {
  readonly #lines: string[] = [];
  readonly #changed = new Wakeup();
  #syncs = 0;

  private constructor(
    readonly socket: Socket,
    private readonly charset: BufferEncoding,
  ) {
    let rest = '';
    socket.setEncoding(charset).on('data', (text: string) => {
      const lines = (rest + text).split('\n');
      rest = lines.pop()!;
      for (const line of lines) this.#lines.push(line);
      this.#changed.notify();
    });
    // A platform that is killed resets its connections.
    socket.on('error', () => {}).on('close', this.#changed.notify);
  }

  /** Connects without a name. The connection ends with the test. */
  static async connect(port: number, charset: BufferEncoding = 'utf8'): Promise<TripsClient> {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true });
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    return new TripsClient(socket, charset);
  }

  /** Connects, registers and subscribes, and resolves once all of that has taken effect. */
  static async register(port: number, name: string, ...patterns: string[]): Promise<TripsClient> {
    const client = await TripsClient.connect(port);
    client.send(`(register :name ${name})`);
    for (const pattern of patterns) client.send(`(subscribe :content ${pattern})`);
    await client.sync();
    return client;
  }

  send(...messages: string[]): void {
    this.socket.write(messages.map((message) => `${message}\n`).join(''), this.charset);
  }

  /** The oldest unread message, without its newline. */
  async next(): Promise<string> {
    await this.#until('a message', () => this.#lines.length > 0);
    return this.#lines.shift()!;
  }

  async take(count: number): Promise<string[]> {
    await this.#until(`${count} messages`, () => this.#lines.length >= count);
    return this.#lines.splice(0, count);
  }

  /**
   * Resolves once all that was sent has taken effect, and (with one name) all earlier mail has
   * come. TRIPS acknowledges nothing, so this asks for the status list, which it returns.
   */
  async sync(): Promise<string> {
    const label = `sync-${++this.#syncs}`;
    this.send(`(request :receiver facilitator :reply-with ${label} :content (get-status))`);
    const find = (): number =>
      this.#lines.findIndex((line) => line.includes(` :in-reply-to ${label} :content (STATUS `));
    await this.#until('the status list', () => find() >= 0);
    return /\(STATUS .*(?=\)$)/.exec(this.#lines.splice(find(), 1)[0]!)![0];
  }

  /** Syncs, then takes all unread messages. An empty result shows that nothing came. */
  async unread(): Promise<string[]> {
    await this.sync();
    return this.#lines.splice(0);
  }

  /** Hangs up, and resolves once the gateway has too. */
  async close(): Promise<void> {
    this.socket.end();
    await this.closed();
  }

  closed(): Promise<void> {
    return this.#until('the end of the connection', () => this.socket.closed);
  }

  async #until(what: string, isThere: () => boolean): Promise<void> {
    while (!isThere()) {
      if (this.socket.closed || !(await finishesWithin(WAIT_MS, this.#changed.wait())))
        throw new Error(`${what} did not come; unread: ${this.#lines.join('\n').slice(0, 2000)}`);
    }
  }
}
