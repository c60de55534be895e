import { brand } from '@entente/brand';

export type StatusCode =
  | 'CANCELLED'
  | 'UNKNOWN'
  | 'INVALID_ARGUMENT'
  | 'DEADLINE_EXCEEDED'
  | 'NOT_FOUND'
  | 'ALREADY_EXISTS'
  | 'PERMISSION_DENIED'
  | 'RESOURCE_EXHAUSTED'
  | 'FAILED_PRECONDITION'
  | 'ABORTED'
  | 'OUT_OF_RANGE'
  | 'UNIMPLEMENTED'
  | 'INTERNAL'
  | 'UNAVAILABLE'
  | 'DATA_LOSS'
  | 'UNAUTHENTICATED';

/** A failed call to the platform: a gRPC status, and a message that says what to do. */
export class StatusError extends Error {
  override readonly name = 'StatusError';

  constructor(
    readonly code: StatusCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}
brand(StatusError, 'StatusError');

export function hasCode(error: unknown, ...codes: StatusCode[]): error is StatusError {
  return error instanceof StatusError && codes.includes(error.code);
}

/** For `catch`: turns a failure with one of these codes into undefined, and throws any other. */
export function undefinedOn(...codes: StatusCode[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

/** A connection that closes in mid-call can surface as INTERNAL or CANCELLED too. */
export function isTransient(error: unknown): boolean {
  return hasCode(error, 'UNAVAILABLE', 'INTERNAL', 'CANCELLED', 'DEADLINE_EXCEEDED');
}

/** A text for anything that can be thrown. It never throws itself. */
export function messageOf(error: unknown): string {
  try {
    return typeof error === 'object' && error !== null ? textOf(error) : String(error);
  } catch {
    return 'a value that cannot be shown';
  }
}

function textOf(error: object): string {
  const { message, code } = error as { message?: unknown; code?: unknown };
  if (typeof message === 'string' && message !== '') {
    const hasOwnCode = !(error instanceof Error) && ['string', 'number'].includes(typeof code);
    return hasOwnCode ? `${message} (${String(code)})` : message;
  }
  // A failed connection to a name with several addresses has an empty message of its own.
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0]);
  if (error instanceof Error) return error.cause ? messageOf(error.cause) : error.name;
  const hasOwnText =
    !Array.isArray(error) && error.toString && error.toString !== Object.prototype.toString;
  return hasOwnText ? (error as { toString(): string }).toString() : inJson(error);
}

/** Unlike `JSON.stringify` alone, it takes a bigint and an object that contains itself. */
function inJson(value: object): string {
  const seen = new Set<unknown>();
  return JSON.stringify(value, (_, part: unknown) => {
    if (typeof part === 'bigint' || part instanceof Error) return String(part);
    if (typeof part !== 'object' || part === null) return part;
    if (seen.has(part)) return '...';
    seen.add(part);
    return part instanceof Map || part instanceof Set ? [...part] : part;
  });
}

export function toStatusError(error: unknown): StatusError {
  return error instanceof StatusError
    ? error
    : new StatusError('INTERNAL', messageOf(error), { cause: error });
}

export function storeError(cause: unknown): StatusError {
  return new StatusError('UNAVAILABLE', `the store failed, so try again: ${messageOf(cause)}`, {
    cause,
  });
}
