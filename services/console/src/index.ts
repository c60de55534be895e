// The console is a web page that shows a running platform: its agents, conversations, commitments
// and undelivered mail. This service hands out the page (built from ../page) and answers its calls
// by asking the other services with the viewer's own rights, so it decides nothing about access.
// Its own rights serve only to have traffic copied to it.
import { setMaxListeners } from 'node:events';
import type { PageHandler, Start } from '@entente/runtime';
import type { Site } from './http/site.js';
import { CONSOLE_SETTINGS } from './settings.js';
import { History } from './traffic/history.js';
import type { Reach } from './views.js';

/** Beside dist/entente.js, which this code is bundled into. */
const PAGE_FOLDER = new URL('console/', import.meta.url);
const PATHS = ['/', '/console.js', '/console.css', '/icon.svg', '/api/*'];

export const settings = CONSOLE_SETTINGS;
/** Its sessions. */
export const unsavedSchemas = ['console'];

export const start: Start<typeof settings, 'transport'> = (context, settings, host) => {
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const options = { ...context, ...host, ...host.peers, settings, stopping: stopping.signal };
  const history = new History(options);
  let isReady = false;
  let site: Promise<Site> | undefined;

  /** A replica does not know by which addresses the world outside reaches the others. */
  const reach = (): Reach | undefined => {
    const { grpcPort, kqmlPort, casaPort } = host.ports();
    if (host.isReplica || !grpcPort) return undefined;
    const isEverywhere = ['0.0.0.0', '::'].includes(context.host);
    const name = context.host.includes(':') ? `[${context.host}]` : context.host;
    return { host: isEverywhere ? undefined : name, grpcPort, kqmlPort, casaPort };
  };

  // Most platforms are never looked at, so the site is loaded by its first visitor.
  const serve: PageHandler = async (request, response, next) => {
    site ??= import('./http/site.js').then(
      ({ Site }) => new Site({ ...options, reach, pageFolder: PAGE_FOLDER }),
    );
    (await site).router(request, response, next);
  };

  return Promise.resolve({
    // One site shows all spaces, so in the others there is only their history to keep.
    pages: context.space ? undefined : new Map(PATHS.map((path) => [path, serve])),
    nextDueMs: () => history.nextDueMs(),
    started: history.opened.then(() => void (isReady = true)),
    isReady: () => isReady,
    async stop() {
      stopping.abort();
      await Promise.all([history.ended, site?.then((loaded) => loaded.close())]);
    },
  });
};
