import type { Socket } from 'node:net';
import { createServer } from 'node:tls';
import {
  CertificateFiles,
  plainAddress,
  UsageError,
  type Clock,
  type Logger,
} from '@entente/runtime';
import type { LinkSettings } from './settings.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;

type Accept = (socket: Socket) => void;

/** TLS for the legacy ports. It is given sockets that are admitted, so a stranger costs no handshake. */
export class TlsTerminator {
  static ifAskedFor(settings: LinkSettings, clock: Clock, log: Logger): TlsTerminator | undefined {
    const { legacyTlsCert: cert, legacyTlsKey: key } = settings;
    if (!cert && !key) return undefined;
    if (!cert || !key) throw new UsageError('--legacy-tls-cert and --legacy-tls-key go together');
    try {
      return new TlsTerminator(new CertificateFiles({ cert, key }, clock, log), log);
    } catch (cause) {
      throw new Error((cause as Error).message.replaceAll('--tls-', '--legacy-tls-'), { cause });
    }
  }

  private constructor(
    private readonly certificates: CertificateFiles,
    private readonly log: Logger,
  ) {}

  /** Gives the taker of plain sockets, which passes each on once its handshake is over. */
  before(accept: Accept): Accept {
    const options = { handshakeTimeout: HANDSHAKE_TIMEOUT_MS, allowHalfOpen: true };
    const server = this.certificates.serveOn(createServer(options, accept));
    server.on('tlsClientError', ({ message }, socket) => {
      const fields = { peer: plainAddress(socket.remoteAddress), cause: message };
      this.log.warn(fields, 'a legacy connection failed its TLS handshake (--legacy-tls-cert)');
      socket.destroy();
    });
    return (socket) => server.emit('connection', socket);
  }

  close(): void {
    this.certificates.close();
  }
}
