import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { listen } from './listen.js';
import type { CertificateFiles } from './tls/certificate-files.js';

const MAX_CONNECTIONS = 1000;

export interface Page {
  body: string;
  status?: number;
  type?: string;
}

/** By path. Pages may be added while it runs. */
export type Pages = Map<string, () => Page | Promise<Page>>;

export interface HttpServer {
  port: number;
  close(): void;
}

export async function startHttpServer(
  host: string,
  port: number,
  pages: Pages,
  certificates?: CertificateFiles,
): Promise<HttpServer> {
  async function pageAt(path = ''): Promise<Page> {
    return (
      (await pages.get(path)?.()) ?? {
        status: 404,
        body: `Not found. This port serves ${[...pages.keys()].join(', ')}\n`,
      }
    );
  }

  function serve(request: IncomingMessage, response: ServerResponse): void {
    void pageAt(request.url?.split('?')[0])
      .catch((error: Error): Page => ({ status: 503, body: `${error.message}\n` }))
      .then(({ body, status = 200, type = 'text/plain; charset=utf-8' }) =>
        response.writeHead(status, { 'content-type': type }).end(body),
      );
  }

  const server = certificates
    ? certificates.serveOn(createSecureServer(serve))
    : createServer(serve);
  server.maxConnections = MAX_CONNECTIONS;
  return {
    port: await listen(server, host, port, '--http-port'),
    close: () => server.close().closeAllConnections(),
  };
}
