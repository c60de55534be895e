import type { PageHandler, Pages, PlainHandler } from '@entente/runtime';
import type { Front } from './front.js';

/** What a module of pages exports. */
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
  let a2a: Promise<PlainHandler> | undefined;
  const serve: PlainHandler['serve'] = async (request, response) => {
    a2a ??= import('../a2a/routes.js').then(({ createHandler }) => createHandler(front));
    await (await a2a).serve(request, response);
  };
  return new Map<string, PageHandler | PlainHandler>([
    ['/a2a/*', { serve }],
    ['/mcp', mcp],
    ['/mcp/*', mcp],
    ['/.well-known/oauth-protected-resource', metadata],
    ['/.well-known/oauth-protected-resource/*', metadata],
  ]);
}
