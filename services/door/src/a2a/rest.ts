// The HTTP+JSON binding, which the package offers only as an Express router.
import type { ServerResponse } from 'node:http';
import { restStatusFor, toRestErrorBody, type A2AError } from '@a2a-js/sdk/errors';
import { restHandler } from '@a2a-js/sdk/server/express';
import type { Request, Response } from 'express';
import type { Call } from './call.js';
import { headersFor, HttpError, unreadable } from './errors.js';
import { REQUEST_HANDLER } from './handler.js';
import { writeJson } from './json-rpc.js';

const router = restHandler({
  requestHandler: REQUEST_HANDLER,
  userBuilder: ({ res }) => Promise.resolve(res!.locals.call as Call),
  legacyCompat: { enabled: true },
});

/** @param path What follows the agent's own, from its slash. */
export function serveRest(call: Call, request: Request, response: Response, path: string): void {
  // The path has named the agent. The router would print any other tenant to the console.
  const query = new URLSearchParams(/\?.*/s.exec(request.url)?.[0]);
  query.delete('tenant');
  delete (request.body as { tenant?: unknown } | null)?.tenant;
  request.url = `${path}?${query.toString()}`;
  response.locals.call = call;
  const json = response.json.bind(response);
  response.json = (body) => {
    if (response.statusCode !== 500 || call.failedWith)
      return json.call(response.set(headersFor(response.statusCode)), body);
    failRest(response, unreadable());
    return response;
  };
  router(request, response, (error?: unknown) => {
    const unknown = new HttpError(
      404,
      'NOT_FOUND',
      'A2A has no such operation, or not in the version that the header A2A-Version names (0.3 without it)',
    );
    failRest(response, error ? unreadable() : unknown);
  });
}

export function failRest(response: ServerResponse, error: A2AError): void {
  const status = restStatusFor(error);
  const body = toRestErrorBody(error, status);
  if (error instanceof HttpError)
    body.error.status = status === 400 ? 'INVALID_ARGUMENT' : error.reason;
  writeJson(response, status, body);
}
