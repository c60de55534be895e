import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** A network between a port and its callers, which holds each request for a while, and can go silent. */
export class FarLink {
  /** How many times a caller has sent something. Each is a round trip. */
  requests = 0;
  readonly #sockets = new Set<Socket>();
  readonly #server;
  /** While it is silent: what has yet to happen, in order. */
  #held: (() => void)[] | undefined;

  private constructor(targetPort: number, delayMs: number) {
    this.#server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
      near.on('data', () => this.requests++);
      this.#carry(near, far, delayMs);
      this.#carry(far, near, 0);
    });
  }

  static async to(port: number, delayMs = 0): Promise<FarLink> {
    const link = new FarLink(port, delayMs);
    await once(link.#server.listen(0, '127.0.0.1'), 'listening');
    return link;
  }

  get port(): number {
    return (this.#server.address() as AddressInfo).port;
  }

  /** Nothing gets through, not even the end of a connection. */
  silence(): void {
    this.#held ??= [];
  }

  /** What was sent meanwhile arrives now, however stale. */
  mend(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const step of held) step();
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #carry(from: Socket, to: Socket, delayMs: number): void {
    const pass = (step: () => void): void => void (this.#held ? this.#held.push(step) : step());
    const later = (step: () => void): void =>
      delayMs > 0 ? void setTimeout(pass, delayMs, step) : pass(step);
    this.#sockets.add(from);
    from
      .on('error', () => {})
      .on('data', (bytes) => later(() => void to.write(bytes)))
      .on('close', () => {
        this.#sockets.delete(from);
        later(() => void to.end());
      });
  }
}
