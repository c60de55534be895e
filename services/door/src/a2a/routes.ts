// What is under /a2a/SPACE/AGENT/: the card and its keys, JSON-RPC at that path itself, and
// HTTP+JSON below it. JSON-RPC is also at /a2a/SPACE/, with the agent as its tenant.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { unescape } from 'node:querystring';
import { invalid } from '@entente/contracts';
import type { PlainHandler } from '@entente/runtime';
import type { Door } from '../door.js';
import { Admission, COPIES } from '../http/admission.js';
import { bodyReader, type WithBody } from '../http/body.js';
import { callerOf, checkSite } from '../http/callers.js';
import { closingOf, doorInto, whenClosed, type Front } from '../http/front.js';
import { checkRequest } from '../wire-check.js';
import { findExposed, notExposed, type Call } from './call.js';
import { CARD_PATH, KEYS_PATH, OLD_VERSION, serveCard, serveKeys } from './card.js';
import { HttpError, toA2aError } from './errors.js';
import { failJsonRpc, serveJsonRpc } from './json-rpc.js';
import { failRest, serveRest } from './rest.js';
import { withExpress } from './with-express.js';

const ROUTE = /^\/a2a\/([^/?]*)\/?([^/?]*)([^?]*)/;
/** For a reader that names no version, and yet would refuse the fields of 0.3. */
const STRICT_CARD_PATH = `/1.0/${CARD_PATH}`;
const PUBLIC_PATHS = [`/${CARD_PATH}`, STRICT_CARD_PATH, `/${KEYS_PATH}`];

interface Route {
  space: string;
  agent: string;
  path: string;
}

export function createHandler(front: Front): PlainHandler {
  const { home } = front;
  const readBody = bodyReader(home.settings.maxDoorRequestSize);

  async function enter({ space, agent }: Route, closing: AbortSignal): Promise<Door> {
    const door = await doorInto(front, space, closing);
    if (!door) throw notExposed(agent);
    return door;
  }

  /** These need no key, since the card is how a caller learns that it needs one. */
  async function servePublic(
    route: Route,
    request: WithBody,
    response: ServerResponse,
  ): Promise<void> {
    checkSite(home, request);
    const door = await enter(route, closingOf(response));
    const exposed = await findExposed(door, route.agent);
    const [, out] = await withExpress(request, response);
    if (route.path === `/${KEYS_PATH}`) await serveKeys(door, out);
    else
      await serveCard(
        door,
        exposed,
        route.path === STRICT_CARD_PATH ? '1.0' : versionOf(request),
        out,
      );
  }

  async function admit(route: Route, request: WithBody, response: ServerResponse): Promise<Call> {
    const closing = closingOf(response);
    const { origin, keyId, space = route.space } = await callerOf(home, request, response, 'a2a');
    if (space !== route.space)
      throw new HttpError(403, 'PERMISSION_DENIED', `this key is good only in the space ${space}`);
    const admission = new Admission(`${space} ${origin.agent}`, home.settings.maxDoorCalls);
    whenClosed(response, admission.release);
    const door = await enter(route, closing);
    const bodyBytes = await readBody(request, response, admission);
    const exposed = await findExposed(door, route.agent || tenantIn(request.body));
    return {
      door,
      exposed,
      origin,
      keyId,
      response,
      closing,
      actor: { agent: '', onBehalfOf: origin },
      isAuthenticated: home.isSecure,
      userName: origin.agent,
      version: versionOf(request),
      traceparent: String(request.headers.traceparent ?? ''),
      holdAnswer: (bytes) => admission.hold(bodyBytes + COPIES * bytes),
    };
  }

  async function serve(request: WithBody, response: ServerResponse): Promise<void> {
    const [, space = '', agent = '', rest = ''] = ROUTE.exec(request.url!) ?? [];
    // The card's URL ends in a slash, and some callers add their own.
    const path = rest.replace(/^\/*/, '/');
    const isRpc = request.method === 'POST' && path === '/';
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    try {
      const route = { space, agent: unescape(agent), path };
      if (isRead && PUBLIC_PATHS.includes(path)) return await servePublic(route, request, response);
      const call = await admit(route, request, response);
      checkRequest(isRpc ? (request.body as { params?: unknown } | null)?.params : request.body);
      if (isRpc) await serveJsonRpc(call, request.body);
      else serveRest(call, ...(await withExpress(request, response)), path);
    } catch (error) {
      const told = toA2aError(error, home.log);
      if (isRpc) failJsonRpc(response, request.body, told);
      else failRest(response, told);
    }
  }

  return { serve };
}

/** A patch number makes no difference on the wire. */
function versionOf({ headers }: IncomingMessage): string {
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
