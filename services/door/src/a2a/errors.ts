// What a caller is told when a call fails. Only words that were written for a caller get out.
import { A2AError, ContentTypeNotSupportedError, RequestMalformedError } from '@a2a-js/sdk/errors';
import { messageOf, StatusError } from '@entente/contracts';
import type { Logger } from '@entente/runtime';
import { BadBody } from '../http/body.js';
import { httpStatusOf } from '../http/statuses.js';

/** A failure that A2A has no error for. The package's REST binding takes the status from it. */
export class HttpError extends A2AError {
  readonly transport = 'rest';

  constructor(
    readonly statusCode: number,
    reason: string,
    message: string,
  ) {
    super(message);
    Object.assign(this, { reason });
  }
}

export function toA2aError(error: unknown, log: Logger): A2AError {
  if (error instanceof A2AError) return error;
  if (error instanceof BadBody) {
    const { status, message } = error;
    if (status === 415) return new ContentTypeNotSupportedError(message);
    return new HttpError(status, status === 413 ? 'RESOURCE_EXHAUSTED' : 'NOT_JSON', message);
  }
  if (!(error instanceof StatusError)) {
    log.error({ cause: messageOf(error), stack: (error as Error).stack }, 'an A2A call failed');
    return new HttpError(500, 'INTERNAL', 'the door has failed, and has logged why');
  }
  if (error.code === 'INVALID_ARGUMENT') return new RequestMalformedError(error.message);
  const status = httpStatusOf(error);
  if (status) return new HttpError(status, error.code, error.message);
  log.debug({ cause: error.message }, 'an A2A call could not be served');
  const advice = 'the platform cannot serve this now; try again, with the same messageId';
  return new HttpError(503, 'UNAVAILABLE', advice);
}

/** In place of what the package says when it trips over a request, which is an exception's text. */
export function unreadable(): A2AError {
  return new RequestMalformedError('a field of the request has the wrong type');
}

export function headersFor(status: number): Record<string, string> {
  if (status === 401) return { 'www-authenticate': 'Bearer' };
  return status === 429 || status === 503 ? { 'retry-after': '1' } : {};
}
