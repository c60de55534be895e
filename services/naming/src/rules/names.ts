import { randomBytes } from 'node:crypto';
import {
  ANONYMOUS_PREFIX,
  invalid,
  isAnonymousName,
  isPlatformName,
  shown,
} from '@entente/contracts';
import type { PublicKey } from '@entente/identity';
import type { Holder, Name, NamingHandlers } from '@entente/contracts';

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

export const createPlainName: NamingHandlers['createPlainName'] = ({ prefix }) =>
  new Promise((resolve) => resolve({ name: makeUpName(prefix || undefined) }));

/** A name, or a login, whose name is empty. */
export interface HolderRecord extends Holder {
  /**
   * A chosen name needs a pattern that covers it. A granted one was made by an administrator. A
   * reserved one is a link's, and nobody holds it.
   */
  origin: 'login' | 'chosen' | 'made up' | 'granted' | 'reserved';
  baseId: string;
  base: string;
  /** The patterns of the join token that it goes back to. */
  grants: string[];
  createdAtMs: number;
  /** When the last credential or delegation that mentions it expires. */
  mentionedUntilMs: number;
}

/** How long past its expiry a token may still look good to a replica whose clock is behind. */
export const CLOCK_SKEW_MS = 5 * 60_000;

export function toName(holder: Holder & Partial<HolderRecord>, keys: PublicKey[] = []): Name {
  const publicKeys = keys.map((key) => JSON.stringify(key));
  const { id, name, principal, trustLevel, serial, base = '', createdAtMs = 0 } = holder;
  return { id, name, principal, trustLevel, base, serial, createdAtMs, publicKeys };
}

/** Tokens count in whole seconds. Rounding up never gives less time than was asked for. */
export function expiryAfter(nowMs: number, lifetimeMs: number): number {
  return Math.ceil((nowMs + lifetimeMs) / 1000) * 1000;
}
