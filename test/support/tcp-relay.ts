import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { setTimeout } from 'node:timers/promises';

const PIECE_BYTES = 4096;

function slowLink(bytesPerSecond: number): Duplex {
  return Duplex.from(async function* (chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks)
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
        const piece = chunk.subarray(at, at + PIECE_BYTES);
        await setTimeout((1000 * piece.length) / bytesPerSecond);
        yield piece;
      }
  });
}

/** Passes loopback connections on to a port, so that a test can cut them. */
export class TcpRelay {
  /** How many it has had. */
  connections = 0;
  readonly #sockets = new Set<Socket>();
  readonly #farEnds = new Set<Socket>();
  readonly #server;

  private constructor(targetPort: number, bytesPerSecond: number | undefined) {
    this.#server = createServer({ noDelay: true }, (near) => {
      this.connections++;
      const far = connect({ host: '127.0.0.1', port: targetPort, noDelay: true });
      this.#farEnds.add(far.on('close', () => this.#farEnds.delete(far)));
      for (const [socket, other] of [
        [near, far],
        [far, near],
      ] as const) {
        this.#sockets.add(socket);
        socket.on('error', () => {});
        (bytesPerSecond ? socket.pipe(slowLink(bytesPerSecond)) : socket).pipe(other);
        socket.on('close', () => {
          this.#sockets.delete(socket);
          other.destroy();
        });
      }
    });
  }

  /** @param bytesPerSecond Slows each direction. */
  static async to(port: number, bytesPerSecond?: number): Promise<TcpRelay> {
    const relay = new TcpRelay(port, bytesPerSecond);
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
