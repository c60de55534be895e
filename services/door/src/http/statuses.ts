import type { StatusCode, StatusError } from '@entente/contracts';

const HTTP_STATUSES: Partial<Record<StatusCode, number>> = {
  INVALID_ARGUMENT: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
  RESOURCE_EXHAUSTED: 429,
};

/** Undefined for a failure that is the platform's own, whose text is not for outsiders. */
export function httpStatusOf({ code }: StatusError): number | undefined {
  return HTTP_STATUSES[code];
}
