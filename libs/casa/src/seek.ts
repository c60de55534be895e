import { isWhiteSpace } from './java.js';

// Kinds of character, as bits, so that one test covers all the targets of a seek.
export const SPACE = 1;
export const COLON = 2;
export const OPEN = 4;
export const CLOSE = 8;
const QUOTE = 16;
const BACKSLASH = 32;

/** The text ended inside an escape, a quoted string or a group. */
export const UNCLOSED = -1;

const PUNCTUATION: Readonly<Record<string, number>> = {
  ':': COLON,
  '(': OPEN,
  ')': CLOSE,
  '"': QUOTE,
  '\\': BACKSLASH,
};

const ASCII_KINDS: Uint8Array = Uint8Array.from({ length: 128 }, (_, code) =>
  isWhiteSpace(code) ? SPACE : (PUNCTUATION[String.fromCharCode(code)] ?? 0),
);

export function kindAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  if (code < 128) return ASCII_KINDS[code]!;
  return isWhiteSpace(code) ? SPACE : 0;
}

/**
 * The position of the first of `targets` outside escapes, quoted strings and parenthesised groups.
 * If there is none, gives `text.length` when the rest is balanced and `UNCLOSED` when it is not.
 */
export function seek(text: string, from: number, targets: number): number {
  let depth = 0;
  for (let at = from; at < text.length; at++) {
    const kind = kindAt(text, at);
    if (kind === 0) continue;
    if (depth === 0 && (kind & targets) !== 0) return at;
    if (kind === OPEN) {
      depth++;
    } else if (kind === CLOSE) {
      if (depth > 0) depth--;
    } else if (kind === BACKSLASH) {
      if (++at === text.length) return UNCLOSED;
    } else if (kind === QUOTE) {
      at = seekClosingQuote(text, at);
      if (at === UNCLOSED) return UNCLOSED;
    }
  }
  return depth === 0 ? text.length : UNCLOSED;
}

/** The position of the quote that closes the one at `opening`, or `UNCLOSED`. */
export function seekClosingQuote(text: string, opening: number): number {
  for (let at = opening + 1; at < text.length; at++) {
    const kind = kindAt(text, at);
    if (kind === QUOTE) return at;
    if (kind === BACKSLASH) at++;
  }
  return UNCLOSED;
}
