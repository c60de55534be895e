import type { PageHandler, Pages } from '@entente/runtime';
import type { Front } from './front.js';

/** What each protocol's module exports. */
interface Protocol {
  createHandler(front: Front): PageHandler;
}

/** Most platforms use no door, so each protocol's code is loaded by its first request. */
export function pagesOf(front: Front): Pages {
  const lazily = (load: () => Promise<Protocol>): PageHandler => {
    let handler: Promise<PageHandler> | undefined;
    return async (...call) =>
      (await (handler ??= load().then((protocol) => protocol.createHandler(front))))(...call);
  };
  const mcp = lazily(() => import('../mcp/routes.js'));
  const metadata = lazily(() => import('../mcp/metadata.js'));
  return new Map([
    ['/a2a/*', lazily(() => import('../a2a/routes.js'))],
    ['/mcp', mcp],
    ['/mcp/*', mcp],
    ['/.well-known/oauth-protected-resource', metadata],
    ['/.well-known/oauth-protected-resource/*', metadata],
  ]);
}
