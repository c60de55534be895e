import { StatusError } from '@entente/contracts';

export function denied(message: string): StatusError {
  return new StatusError('PERMISSION_DENIED', message);
}

export function unauthenticated(message: string): StatusError {
  return new StatusError('UNAUTHENTICATED', message);
}
