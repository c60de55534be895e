import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** Passes loopback connections on to a port, so that a test can cut them. */
export class TcpRelay {
  readonly #sockets = new Set<Socket>();
  readonly #farEnds = new Set<Socket>();
  readonly #server;

  private constructor(targetPort: number) {
    this.#server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
      this.#farEnds.add(far.on('close', () => this.#farEnds.delete(far)));
      for (const [socket, other] of [
        [near, far],
        [far, near],
      ] as const) {
        this.#sockets.add(socket);
        socket.on('error', () => {}).pipe(other);
        socket.on('close', () => {
          this.#sockets.delete(socket);
          other.destroy();
        });
      }
    });
  }

  static async to(port: number): Promise<TcpRelay> {
    const relay = new TcpRelay(port);
    await once(relay.#server.listen(0, '127.0.0.1'), 'listening');
    return relay;
  }

  get port(): number {
    return (this.#server.address() as AddressInfo).port;
  }

  /** On the connections that are open, requests still arrive but answers no longer do. */
  loseAnswers(): void {
    for (const socket of this.#farEnds) socket.unpipe().resume();
  }

  /** Bytes on their way, in either direction, are lost. */
  cut(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  close(): void {
    this.#server.close();
    this.cut();
  }
}
