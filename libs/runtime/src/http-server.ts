// The HTTP port, on Express, which is what the agent protocols' official SDKs plug into.
import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type ServerResponse,
} from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { messageOf } from '@entente/contracts';
import type { Express, NextFunction, Request, Response } from 'express';
import { listen } from './network.js';
import type { CertificateFiles } from './tls/certificate-files.js';

/** Each of the door's streams takes one. */
const MAX_CONNECTIONS = 20_000;

const STARTING: Page = { status: 503, body: 'The platform is starting. Try again.\n' };

export interface Page {
  body: string;
  status?: number;
  type?: string;
}

/** Gives the page, or nothing if it writes the response itself, as an Express router does. */
export type PageHandler = (
  request: Request,
  response: Response,
  next: NextFunction,
) => Page | void | Promise<Page | void>;

/** For a busy folder, which it is given without Express. That would slow each request, and weigh on it. */
export interface PlainHandler {
  serve(request: IncomingMessage, response: ServerResponse): Promise<void>;
}

/** By path, where `/folder/*` stands for all that is under a folder. Pages may be added while it runs. */
export type Pages = Map<string, PageHandler | PlainHandler>;

export interface HttpServer {
  port: number;
  /** With no slash at the end. */
  url: string;
  close(): void;
}

/** @param isStarting While it holds, pages may be still to come, so none is said to be missing. */
export async function startHttpServer(
  host: string,
  port: number,
  pages: Pages,
  certificates?: CertificateFiles,
  isStarting = (): boolean => false,
): Promise<HttpServer> {
  // Express is loaded by the first request, so that it does not slow the start. Services add their
  // pages as they start, so the routes are made again when there are more.
  let routes: { count: number; app: Promise<Express> } | undefined;

  const serve: RequestListener = (request, response) => {
    // As it is now, since the routes are those of now.
    const isEarly = isStarting();
    const unanswered = (error?: unknown): void =>
      write(response, isEarly && !error ? STARTING : failurePage(error, pages));
    const plain = pages.get(`${/^\/[^/?]*\//.exec(request.url!)?.[0]}*`);
    if (typeof plain === 'object') return void plain.serve(request, response).catch(unanswered);
    if (routes?.count !== pages.size) routes = { count: pages.size, app: createApp(pages) };
    routes.app
      .then((app) => app(request as Request, response as Response, unanswered))
      .catch(unanswered);
  };

  const server = certificates
    ? certificates.serveOn(createSecureServer(serve))
    : createServer(serve);
  server.maxConnections = MAX_CONNECTIONS;
  const bound = await listen(server, host, port, '--http-port');
  return {
    port: bound,
    url: `${certificates ? 'https' : 'http'}://${hostInUrl(host)}:${bound}`,
    close: () => server.close().closeAllConnections(),
  };
}

/** Nobody can dial the address that stands for all. */
function hostInUrl(host: string): string {
  if (host === '0.0.0.0' || host === '::') return hostname();
  return isIPv6(host) ? `[${host}]` : host;
}

async function createApp(pages: Pages): Promise<Express> {
  const { default: express } = await import('express');
  const app = express().disable('x-powered-by').disable('etag');
  app.enable('strict routing').enable('case sensitive routing');
  for (const [path, handler] of pages)
    if (typeof handler === 'function')
      app.all(path.replace(/\*$/, '{*rest}'), async (request, response, next) => {
        const page = await handler(request, response, next);
        if (page) write(response, page);
      });
  return app;
}

/** In place of Express's own, which is HTML and shows the stack. */
function failurePage(error: unknown, pages: Pages): Page {
  if (!error)
    return { status: 404, body: `Not found. This port serves ${[...pages.keys()].join(', ')}\n` };
  return { status: (error as { status?: number }).status ?? 503, body: `${messageOf(error)}\n` };
}

function write(response: ServerResponse, page: Page): void {
  const { body, status = 200, type = 'text/plain; charset=utf-8' } = page;
  if (response.headersSent) response.end();
  else response.writeHead(status, { 'content-type': type }).end(body);
}
