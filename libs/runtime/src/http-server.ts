import { createServer, type ServerResponse } from 'node:http';
import type { Registry } from 'prom-client';
import { listen } from './listen.js';

const MAX_CONNECTIONS = 1000;

export interface HttpServer {
  port: number;
  close(): void;
}

/** Serves /healthz (the process is alive), /readyz (it can do its job) and /metrics. */
export async function startHttpServer(
  host: string,
  port: number,
  metrics: Registry,
  isReady: () => boolean,
): Promise<HttpServer> {
  const server = createServer((request, response) => {
    const path = request.url?.split('?')[0];
    if (path === '/healthz') answer(response, 200, 'ok\n');
    else if (path === '/readyz' && isReady()) answer(response, 200, 'ready\n');
    else if (path === '/readyz') answer(response, 503, 'not ready\n');
    else if (path !== '/metrics')
      answer(response, 404, 'Not found. This port serves /healthz, /readyz and /metrics.\n');
    else {
      metrics.metrics().then(
        (text) => answer(response, 200, text, metrics.contentType),
        (error: Error) => answer(response, 500, `${error.message}\n`),
      );
    }
  });
  server.maxConnections = MAX_CONNECTIONS;
  return {
    port: await listen(server, host, port, '--http-port'),
    close: () => server.close().closeAllConnections(),
  };
}

function answer(
  response: ServerResponse,
  status: number,
  body: string,
  type = 'text/plain; charset=utf-8',
): void {
  response.writeHead(status, { 'content-type': type }).end(body);
}
