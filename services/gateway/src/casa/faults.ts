import { CasaError, type CasaMessage } from '@entente/casa';
import { hasCode, StatusError } from '@entente/contracts';
import { objection } from './format/steps.js';

/** Whether the sender is to be told of it. Anything else is a fault of ours. */
export function isFaultOfInput(error: unknown): error is CasaError | StatusError {
  return error instanceof CasaError || error instanceof StatusError;
}

/** `not-understood` for a message that is at fault itself, and otherwise `refuse`. */
export function refusalOf(error: Error): CasaMessage {
  const isMalformed = !(error instanceof StatusError) || hasCode(error, 'INVALID_ARGUMENT');
  return objection(isMalformed ? 'not-understood' : 'refuse', error.message);
}
