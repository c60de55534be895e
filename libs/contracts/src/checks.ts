import { StatusError } from './status-error.js';

const MAX_EXCERPT_LENGTH = 80;
/** Past this, a sum of two, or with the time of day, would no longer be exact. */
const MAX_AMOUNT = 2 ** 50;
/** The last that a `Date` can hold. */
export const LAST_DATE_MS = 8.64e15;

export function invalid(message: string): StatusError {
  return new StatusError('INVALID_ARGUMENT', message);
}

export function overLimit(message: string): StatusError {
  return new StatusError('RESOURCE_EXHAUSTED', message);
}

export function denied(message: string): StatusError {
  return new StatusError('PERMISSION_DENIED', message);
}

export function unauthenticated(message: string): StatusError {
  return new StatusError('UNAUTHENTICATED', message);
}

export function failedPrecondition(message: string): StatusError {
  return new StatusError('FAILED_PRECONDITION', message);
}

/** A caller's text, made fit to stand in an error message. */
export function shown(text: string): string {
  return JSON.stringify(
    text.length > MAX_EXCERPT_LENGTH ? `${text.slice(0, MAX_EXCERPT_LENGTH)}...` : text,
  );
}

/** Refuses what `spoilLongNumbers` has marked, and a whole number that its sender may have rounded. */
export function checkExactNumbers(value: unknown, key: string): void {
  if (typeof value === 'object' && value !== null)
    for (const [inner, one] of Object.entries(value)) checkExactNumbers(one, inner);
  if (typeof value !== 'number' || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return;
  const isMeantRoughly = Math.abs(value) >= 1e21 || Number(value.toPrecision(15)) === value;
  if (!isMeantRoughly || !Number.isFinite(value))
    throw invalid(`the number at ${shown(key)} is too long to be exact; send a string`);
}

/** Returns a request's whole number, or refuses it. `flag` names the setting that gives `max`. */
export function checkAmount(
  field: string,
  value: number,
  { min = 0, max = MAX_AMOUNT, flag }: { min?: number; max?: number; flag?: string } = {},
): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalid(
    `${field} is ${value}, but must be from ${min} to ${max}${flag ? ` (${flag})` : ''}`,
  );
}

/** HOST:PORT, or several IPv4 ones with commas between. A URL is not one. */
export function isServerAddress(text: string): boolean {
  return /^[^\s,/]+:\d+(,[\d.]+:\d+)*$/.test(text);
}
