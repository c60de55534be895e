import { overLimit } from '@entente/contracts';
import type { CommitmentSettings } from '../settings.js';
import type { Bytes } from '../sql/head.js';
import { cut } from './entry.js';

const MAX_PARAMETERS_LENGTH = 16 * 1024;
const MAX_REASON_LENGTH = 1000;

export function checkParameters(parameters: Record<string, string>): Record<string, string> {
  if (JSON.stringify(parameters).length <= MAX_PARAMETERS_LENGTH) return parameters;
  throw overLimit(`a commitment's parameters may have ${MAX_PARAMETERS_LENGTH} characters in all`);
}

export function reasonOf(text: string): string {
  return cut(text, MAX_REASON_LENGTH);
}

/** The rest is for calls, so that no flood of questions keeps an agent from scheduling its work. */
const QUESTIONS_SHARE = 0.75;

export const NO_ROOM =
  'outstanding commitments have filled their room (--max-open-commitments-size)';
export const UNTRACKED = `it is not tracked, as ${NO_ROOM}`;

export function hasRoomForQuestion(
  { open, notices }: Bytes,
  settings: CommitmentSettings,
): boolean {
  return open + notices < settings.maxOpenCommitmentsSize * QUESTIONS_SHARE;
}

export function checkRoom({ open, notices }: Bytes, settings: CommitmentSettings): void {
  if (open + notices >= settings.maxOpenCommitmentsSize) throw overLimit(NO_ROOM);
}
