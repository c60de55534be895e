import { overLimit, StatusError } from '@entente/contracts';
import { cut } from './entry.js';

const MAX_PARAMETERS_LENGTH = 16 * 1024;
const MAX_REASON_LENGTH = 1000;

export function failedPrecondition(message: string): StatusError {
  return new StatusError('FAILED_PRECONDITION', message);
}

export function checkParameters(parameters: Record<string, string>): Record<string, string> {
  if (JSON.stringify(parameters).length <= MAX_PARAMETERS_LENGTH) return parameters;
  throw overLimit(`a commitment's parameters may have ${MAX_PARAMETERS_LENGTH} characters in all`);
}

export function reasonOf(text: string): string {
  return cut(text, MAX_REASON_LENGTH);
}
