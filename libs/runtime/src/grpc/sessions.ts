// grpc-js gives no way to its server's HTTP/2 sessions, so this wraps a private method.
// server.spec.ts fails if a new version of it stops heeding that.
import type { Http2Server, ServerHttp2Session, ServerOptions } from 'node:http2';
import type { Server } from '@grpc/grpc-js';

/**
 * With HTTP/2's 64 KiB, a client cannot send its next batch while we work on the last, and a message
 * of 100 kB takes 40% more processor time.
 */
const WINDOW_BYTES = 1024 * 1024;
const PING_INTERVAL_MS = 1000;
/** More than a second's pings and their answers come to. */
const UPLOAD_BYTES = 512;
/** Their answers wait behind the upload. Node's default is 10. */
const MAX_UNANSWERED_PINGS = 1000;

interface Internals {
  commonServerOptions: ServerOptions;
  createHttp2Server: (credentials: unknown) => Http2Server;
}

export function tuneSessions(server: Server): void {
  const internals = server as unknown as Internals;
  const create = internals.createHttp2Server.bind(server);
  internals.commonServerOptions.maxOutstandingPings = MAX_UNANSWERED_PINGS;
  internals.createHttp2Server = (credentials) => {
    const http2 = create(credentials).on('session', pingDuringUploads);
    // grpc-js heeds `grpc-node.flow_control_window` only in clients.
    http2.updateSettings({ initialWindowSize: WINDOW_BYTES });
    return http2.on('session', (session) => session.setLocalWindowSize(WINDOW_BYTES));
  };
}

/**
 * Pings a client while it sends and is sent nothing. On a slow link its own pings wait behind its
 * data, so it has no other way to tell us from a frozen server.
 */
function pingDuringUploads(session: ServerHttp2Session): void {
  let [read, written] = [0, 0];
  const timer = setInterval(() => {
    if (session.destroyed) return;
    const { bytesRead, bytesWritten } = session.socket;
    const isUnanswered = bytesRead - read >= UPLOAD_BYTES && bytesWritten - written < UPLOAD_BYTES;
    [read, written] = [bytesRead, bytesWritten];
    if (isUnanswered) session.ping(() => {});
  }, PING_INTERVAL_MS).unref();
  session.on('close', () => clearInterval(timer));
}
