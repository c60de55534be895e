export const LINE_FEED = 0x0a;
export const SPACE = 0x20;
export const DOUBLE_QUOTE = 0x22;
export const HASH = 0x23;
export const QUOTE = 0x27;
export const OPEN = 0x28;
export const CLOSE = 0x29;
export const COMMA = 0x2c;
export const ZERO = 0x30;
export const COLON = 0x3a;
export const BACKSLASH = 0x5c;
export const BACKQUOTE = 0x60;
export const BAR = 0x7c;
export const BYTE_ORDER_MARK = 0xfeff;

/** JATLite ends each message with this byte. */
const END_OF_TRANSMISSION = 0x04;

const INTERRUPTS_WORD = new Uint8Array(128);
for (const character of ' \t\n\v\f\r()"\'`|') INTERRUPTS_WORD[character.charCodeAt(0)] = 1;

/** Whether a word simply goes on through this character. A bar does not: it opens a quoted run. */
export function continuesWord(code: number): boolean {
  return code >= 128 || INTERRUPTS_WORD[code] === 0;
}

/** Whether this character is passed over where an element could begin. */
export function isPadding(code: number): boolean {
  if (code > SPACE) return code === BYTE_ORDER_MARK;
  return code === SPACE || (code >= 0x09 && code <= 0x0d) || code === END_OF_TRANSMISSION;
}

export function isDigit(code: number): boolean {
  return code >= ZERO && code <= ZERO + 9;
}

/** The index of the first character from `at` on that is not padding. */
export function skipPadding(text: string, at: number): number {
  while (at < text.length && isPadding(text.charCodeAt(at))) at++;
  return at;
}

/** The index after the code point that starts at `at`. */
export function nextCodePoint(text: string, at: number): number {
  return at + ((text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1);
}

export function countCodePoints(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at = nextCodePoint(text, at)) count++;
  return count;
}
