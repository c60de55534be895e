// What a failed call to a linked agent means for the message that it was made for.
import { messageOf, StatusError } from '@entente/contracts';

/**
 * - `down`: the agent is away or busy, and is waited for.
 * - `doubtful`: it has failed in a way that may pass, or may be this message's doing.
 * - `error` and `sorry`: the asker is refused, with that performative.
 */
export type FailureKind = 'down' | 'doubtful' | 'error' | 'sorry';

export class LinkFailure extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
    /** It lies in the link and not in one message, so the list of links shows it. */
    readonly isOfLink = kind === 'down',
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

const DOWN_STATUSES = [408, 429, 502, 503, 504];
const INTERNAL_ERROR = -32603;
const MAX_RETRY_AFTER_MS = 300_000;

/** The errors of A2A by which an agent turns a request down. */
const REJECTIONS =
  /(ContentTypeNotSupported|UnsupportedOperation|ExtensionSupportRequired|RequestMalformed)Error$/;

/** For an answer whose status says all. Any other is left to the A2A client, which reads its body. */
export function failureOfStatus({ status, headers }: Response): LinkFailure | undefined {
  const said = `it answers with HTTP status ${status}`;
  if (DOWN_STATUSES.includes(status)) {
    const afterMs = Math.min(Number(headers.get('retry-after')) * 1000 || 0, MAX_RETRY_AFTER_MS);
    return new LinkFailure('down', said, true, afterMs);
  }
  if (status === 401 || status === 403)
    return new LinkFailure('error', `${said}, so the link's secret is missing or wrong`, true);
  if (status === 413) return new LinkFailure('sorry', `${said}: the message is too large for it`);
  if (status < 300 || headers.get('content-type')?.includes('json')) return undefined;
  return new LinkFailure(status === 404 || status >= 500 ? 'doubtful' : 'error', said, true);
}

export function toFailure(error: unknown): LinkFailure {
  if (error instanceof LinkFailure) return error;
  const message = messageOf(error);
  if (error instanceof StatusError) {
    if (error.code === 'UNAVAILABLE') return new LinkFailure('down', message);
    if (error.code === 'DEADLINE_EXCEEDED') return new LinkFailure('doubtful', message, true);
    if (error.code !== 'RESOURCE_EXHAUSTED') return new LinkFailure('error', message, true);
    return new LinkFailure('error', `its answer is too large (--max-message-size): ${message}`);
  }
  const { name, cause, reason, envelopeCode, statusCode } = error as Error & ErrorFields;
  if (reason === undefined && envelopeCode === undefined) {
    // Within a stream, the client wraps the agent's error.
    if (cause instanceof Error && 'reason' in cause) return toFailure(cause);
    const isServers = /Status: 5\d\d|: 5\d\d /.test(message);
    return new LinkFailure(isServers ? 'doubtful' : 'error', `its answer is not A2A: ${message}`);
  }
  if (envelopeCode === INTERNAL_ERROR || (statusCode ?? 0) >= 500)
    return new LinkFailure('doubtful', `it has failed: ${message}`);
  return new LinkFailure(REJECTIONS.test(name) ? 'sorry' : 'error', `it answers: ${message}`);
}

/** Of the A2A client's errors. */
interface ErrorFields {
  reason?: string;
  envelopeCode?: number;
  statusCode?: number;
}
