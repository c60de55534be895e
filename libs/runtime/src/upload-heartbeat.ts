import type { Http2Server, ServerHttp2Session, ServerOptions } from 'node:http2';
import type { Server } from '@grpc/grpc-js';

const INTERVAL_MS = 1000;
/** More than a second's pings and their answers come to. */
const UPLOAD_BYTES = 512;
/** Their answers wait behind the upload. Node's default is 10. */
const MAX_UNANSWERED_PINGS = 1000;

interface Internals {
  commonServerOptions: ServerOptions;
  createHttp2Server: (credentials: unknown) => Http2Server;
}

/**
 * Pings a client while it sends and is sent nothing. On a slow link its own pings wait behind its
 * data, so it has no other way to tell us from a frozen server. grpc-js keeps its sessions private.
 */
export function pingDuringUploads(server: Server): void {
  const internals = server as unknown as Internals;
  const create = internals.createHttp2Server.bind(server);
  internals.commonServerOptions.maxOutstandingPings = MAX_UNANSWERED_PINGS;
  internals.createHttp2Server = (credentials) => create(credentials).on('session', watch);
}

function watch(session: ServerHttp2Session): void {
  let [read, written] = [0, 0];
  const timer = setInterval(() => {
    if (session.destroyed) return;
    const { bytesRead, bytesWritten } = session.socket;
    const isUnanswered = bytesRead - read >= UPLOAD_BYTES && bytesWritten - written < UPLOAD_BYTES;
    [read, written] = [bytesRead, bytesWritten];
    if (isUnanswered) session.ping(() => {});
  }, INTERVAL_MS).unref();
  session.on('close', () => clearInterval(timer));
}
