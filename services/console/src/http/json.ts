import { invalid, overLimit, type StatusCode } from '@entente/contracts';
import { json, type Request, type Response } from 'express';
import { z } from 'zod';
import { toFailure } from '../calls/call.js';

const HTTP_STATUS: Partial<Record<StatusCode, number>> = {
  INVALID_ARGUMENT: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
  ALREADY_EXISTS: 409,
  FAILED_PRECONDITION: 409,
  RESOURCE_EXHAUSTED: 429,
  INTERNAL: 500,
  UNIMPLEMENTED: 501,
};

/** It is no middleware, so that a caller who is not logged in is refused before the body is kept. */
export async function readJson<T>(
  request: Request,
  schema: z.ZodType<T>,
  maxKiB = 1024,
): Promise<T> {
  const parse = json({ limit: maxKiB * 1024, inflate: false, strict: false });
  const error = await new Promise<unknown>((resolve) => parse(request, request.res!, resolve));
  if ((error as { type?: string } | undefined)?.type === 'entity.too.large')
    throw overLimit(`the console takes at most ${maxKiB} KiB in this call`);
  // The parser's own message would quote the text, which may hold a token.
  if (error) throw invalid('bad request: it is not JSON');
  const parsed = schema.safeParse(request.body);
  if (parsed.success) return parsed.data;
  throw invalid(`bad request: ${z.prettifyError(parsed.error)}`);
}

/** `response.json` would add a charset to the type, which `entente console` takes only without. */
export function writeJson(response: Response, body: unknown, status = 200): void {
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}

/** In a stream that has begun, it is the last line. */
export function writeFailure(response: Response, error: unknown): void {
  const failure = toFailure(error);
  if (response.headersSent) response.end(`${JSON.stringify({ failure })}\n`);
  else writeJson(response, { failure }, HTTP_STATUS[failure.code as StatusCode] ?? 503);
}
