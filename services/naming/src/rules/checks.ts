import { StatusError } from '@entente/contracts';

const MAX_EXCERPT_LENGTH = 80;

export function invalid(message: string): StatusError {
  return new StatusError('INVALID_ARGUMENT', message);
}

export function denied(message: string): StatusError {
  return new StatusError('PERMISSION_DENIED', message);
}

export function unauthenticated(message: string): StatusError {
  return new StatusError('UNAUTHENTICATED', message);
}

export function overLimit(message: string): StatusError {
  return new StatusError('RESOURCE_EXHAUSTED', message);
}

/** A caller's text, made fit to stand in an error message. */
export function shown(text: string): string {
  return JSON.stringify(
    text.length > MAX_EXCERPT_LENGTH ? `${text.slice(0, MAX_EXCERPT_LENGTH)}...` : text,
  );
}

export function checkAmount(
  field: string,
  value: number,
  max = Number.MAX_SAFE_INTEGER,
  flag = '',
): void {
  if (!(Number.isInteger(value) && value >= 0 && value <= max))
    throw invalid(`${field} is ${value}, but must be from 0 to ${max}${flag && ` (${flag})`}`);
}
