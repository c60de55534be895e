// What is under /a2a/SPACE/AGENT/: the card and its keys, JSON-RPC at that path itself, and
// HTTP+JSON below it. JSON-RPC is also at /a2a/SPACE/, with the agent as its tenant.
import { hasCode, invalid, isSpaceName, onAbort } from '@entente/contracts';
import type { PageHandler } from '@entente/runtime';
import type { Request, Response } from 'express';
import type { Door } from '../door.js';
import { Admission, COPIES } from '../http/admission.js';
import { bodyReader } from '../http/body.js';
import { callerOf, checkSite } from '../http/callers.js';
import { closingOf, doorInto, type Front } from '../http/front.js';
import { findExposed, notExposed, type Call } from './call.js';
import { CARD_PATH, KEYS_PATH, OLD_VERSION, serveCard, serveKeys } from './card.js';
import { HttpError, toA2aError } from './errors.js';
import { failJsonRpc, serveJsonRpc } from './json-rpc.js';
import { failRest, serveRest } from './rest.js';

const ROUTE = /^\/a2a\/([^/?]*)\/?([^/?]*)([^?]*)/;

interface Route {
  space: string;
  agent: string;
  path: string;
}

export function createHandler(front: Front): PageHandler {
  const { home } = front;
  const readBody = bodyReader(home.settings.maxDoorRequestSize);

  async function enter({ space, agent }: Route, closing: AbortSignal): Promise<Door> {
    if (!isSpaceName(space)) throw notExposed(agent);
    return doorInto(front, space, closing).catch((error: unknown) => {
      throw hasCode(error, 'FAILED_PRECONDITION') ? notExposed(agent) : error;
    });
  }

  /** These need no key, since the card is how a caller learns that it needs one. */
  async function servePublic(route: Route, request: Request, response: Response): Promise<void> {
    checkSite(home, request);
    const door = await enter(route, closingOf(response));
    const exposed = await findExposed(door, route.agent);
    if (route.path === `/${KEYS_PATH}`) await serveKeys(door, response);
    else await serveCard(door, exposed, versionOf(request), response);
  }

  async function admit(route: Route, request: Request, response: Response): Promise<Call> {
    const closing = closingOf(response);
    const { origin, keyId, space = route.space } = await callerOf(home, request, 'a2a');
    if (space !== route.space)
      throw new HttpError(403, 'PERMISSION_DENIED', `this key is good only in the space ${space}`);
    const admission = new Admission(`${space} ${origin.agent}`, home.settings.maxDoorCalls);
    onAbort(closing, admission.release);
    const door = await enter(route, closing);
    const bodyBytes = await readBody(request, response, admission);
    const exposed = await findExposed(door, route.agent || tenantIn(request.body));
    return {
      ...{ door, exposed, origin, keyId, response, closing },
      actor: { agent: '', onBehalfOf: origin },
      isAuthenticated: home.isSecure,
      userName: origin.agent,
      version: versionOf(request),
      traceparent: request.get('traceparent') ?? '',
      holdAnswer: (bytes) => admission.hold(bodyBytes + COPIES * bytes),
    };
  }

  return async (request, response) => {
    const [, space = '', agent = '', path = ''] = ROUTE.exec(request.url) ?? [];
    // Express has refused a path that cannot be decoded.
    const route = { space, agent: decodeURIComponent(agent), path };
    const isRpc = request.method === 'POST' && path.length <= 1;
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    try {
      if (isRead && (path === `/${CARD_PATH}` || path === `/${KEYS_PATH}`))
        return await servePublic(route, request, response);
      const call = await admit(route, request, response);
      if (isRpc) await serveJsonRpc(call, request.body);
      else serveRest(call, request, response, path || '/');
    } catch (error) {
      const told = toA2aError(error, home.log);
      if (isRpc) failJsonRpc(response, request.body, told);
      else failRest(response, told);
    }
  };
}

/** A patch number makes no difference on the wire. */
function versionOf({ headers }: Request): string {
  const given = String(headers['a2a-version'] || OLD_VERSION).replace(/^(\d+\.\d+)\.\d+$/, '$1');
  // The package's router reads the header for itself.
  if (headers['a2a-version']) headers['a2a-version'] = given;
  return given;
}

function tenantIn(body: unknown): string {
  const tenant = (body as { params?: { tenant?: unknown } } | undefined)?.params?.tenant;
  if (typeof tenant === 'string') return tenant;
  throw invalid('name the agent in the URL, as /a2a/SPACE/AGENT/, or as the tenant');
}
