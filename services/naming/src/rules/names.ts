import { randomBytes } from 'node:crypto';
import {
  ANONYMOUS_PREFIX,
  invalid,
  isAnonymousName,
  isPlatformName,
  shown,
} from '@entente/contracts';

/** A delegation of eight links holds sixteen names, and must fit in a header. */
const MAX_NAME_LENGTH = 128;
const RANDOM_BYTES = 12;
const MAX_PREFIX_LENGTH = MAX_NAME_LENGTH - 1 - 2 * RANDOM_BYTES;

export function checkWord(what: string, word: string, maxLength = MAX_NAME_LENGTH): void {
  if (word === '') throw invalid(`${what} is missing`);
  if (word.length > maxLength)
    throw invalid(`${what} ${shown(word)} is longer than ${maxLength} characters`);
  if (!/^[A-Za-z][\w.-]*$/.test(word))
    throw invalid(
      `${what} ${shown(word)} must be an ASCII letter, then letters, digits, ".", "_" or "-"`,
    );
}

export function checkNewName(name: string): void {
  checkWord('the name', name);
  if (isPlatformName(name)) throw invalid(`the name ${name} is the platform's own`);
  if (isAnonymousName(name))
    throw invalid(`a verifiable name cannot start with "${ANONYMOUS_PREFIX}", as ${name} does`);
}

export function makeUpName(prefix = 'agent'): string {
  checkWord('the prefix', prefix, MAX_PREFIX_LENGTH);
  return `${prefix}-${randomBytes(RANDOM_BYTES).toString('hex')}`;
}

export const NAME_PATTERN_RULE = 'a name, in which "*" stands for any text';

export function isNamePattern(pattern: string): boolean {
  return pattern.length <= MAX_NAME_LENGTH && /^[A-Za-z*][\w.*-]*$/.test(pattern);
}
