// RFC 9728: how a client that has been refused finds out where to get a token.
import { isSpaceName } from '@entente/contracts';
import type { PageHandler } from '@entente/runtime';
import type { Request } from 'express';
import type { Door } from '../door.js';
import type { Front } from '../http/front.js';

const METADATA_PATH = '/.well-known/oauth-protected-resource';
const RESOURCE_PATH = /^\/mcp(?:\/([^/]+))?\/?$/;

export function createHandler({ home }: Front): PageHandler {
  return async (request, response) => {
    const path = request.path.slice(METADATA_PATH.length) || '/mcp';
    // In open mode, its absence tells a client that it needs no token.
    if (!home.gate || !isResource(path)) return { status: 404, body: 'Not found\n' };
    const issuers = (await home.gate.issuers()).map(({ issuer }) => issuer);
    const metadata = {
      resource: originFor(home, request) + path,
      resource_name: 'Entente',
      bearer_methods_supported: ['header'],
      // With none, the only tokens are API keys.
      ...(issuers.length > 0 && { authorization_servers: issuers }),
    };
    response.setHeader('access-control-allow-origin', '*');
    return { type: 'application/json', body: JSON.stringify(metadata) };
  };
}

/** For the `WWW-Authenticate` header of a 401. */
export function challengeFor(door: Door, request: Request): string {
  const path = isResource(request.path) ? request.path : '/mcp';
  const error = request.headers.authorization ? 'error="invalid_token", ' : '';
  return `Bearer ${error}resource_metadata="${originFor(door, request)}${METADATA_PATH}${path}"`;
}

function isResource(path: string): boolean {
  const match = RESOURCE_PATH.exec(path);
  return match !== null && (match[1] === undefined || isSpaceName(match[1]));
}

/** A client checks that the resource is the address that it called. */
function originFor(door: Door, { headers }: Request): string {
  const called = door.settings.doorOrigins.find((one) => new URL(one).host === headers.host);
  return called ?? door.publicUrl();
}
