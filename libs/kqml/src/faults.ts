// The wording of every fault, so that text and byte streams are refused alike.
import type { Fault } from './kqml-error.js';

/** Keeps an error about a huge value from being huge itself. */
const MAX_EXCERPT_LENGTH = 80;

/** The start of a value, fit for a one-line error: control characters are shown as `\u000a`. */
export function excerpt(text: string): string {
  const isLong = text.length > MAX_EXCERPT_LENGTH;
  const start = isLong ? `${text.slice(0, MAX_EXCERPT_LENGTH)}...` : text;
  // The cut may also have left half of a surrogate pair.
  return start.replace(
    /[\p{Cc}\p{Cs}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function malformed(reason: string): Fault {
  return { kind: 'malformed', reason };
}

export function unfinished(what: string, hint?: string): Fault {
  return { kind: 'unfinished', reason: `unfinished ${what}`, hint };
}

export function tooDeep(maxDepth: number): Fault {
  return { kind: 'limit', reason: `nested deeper than the limit of ${maxDepth} levels` };
}

export function tooLarge(maxBytes: number): Fault {
  return { kind: 'limit', reason: `message larger than the limit of ${maxBytes} bytes` };
}

export const NO_EXPRESSION: Fault = { kind: 'unfinished', reason: 'expected an expression' };
export const MISSING_CLOSE = 'a closing parenthesis is missing';
export const NOT_A_MESSAGE = malformed('expected "(" to begin a message');
export const TRAILING_TEXT = malformed('unexpected text after the expression');
export const STRAY_CLOSE = malformed('unexpected ")"');
export const STRAY_COMMA = malformed('comma outside a backquote');
export const EMPTY_QUOTATION = malformed('expected an expression after the quotation mark');
export const QUOTE_IN_WORD = malformed('quotation mark inside a word');
export const BAD_HASH = malformed('"#" must begin a counted string such as #3"abc');

export const NOT_UTF8: Fault = {
  kind: 'encoding',
  reason: 'the input is not valid UTF-8 (its charset may be latin1)',
};
export const UTF16: Fault = {
  kind: 'encoding',
  reason: 'the input is UTF-16, but must be UTF-8 or latin1',
};
