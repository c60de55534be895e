import { type Expression, type QuotedString } from './expression.js';
import { BACKSLASH, BAR, COLON, COMMA, HASH, continuesWord, isPadding } from './characters.js';

/** No letter's upper case is longer than that of "ﬃ". */
const MAX_UPPER_CASE_GROWTH = 3;

/** The index after the word that starts at `at`, or -1 if the text ends between bars. */
export function endOfWord(text: string, at: number): number {
  const { length } = text;
  for (; at < length; at++) {
    const code = text.charCodeAt(at);
    if (continuesWord(code)) continue;
    if (code !== BAR) break;
    for (at++; at < length && text.charCodeAt(at) !== BAR; at++) {
      if (text.charCodeAt(at) === BACKSLASH) at++;
    }
    if (at >= length) return -1;
  }
  return at;
}

/** Whether the text reads back as exactly this one word. */
export function isWord(text: string): boolean {
  if (text.length === 0) return false;
  const first = text.charCodeAt(0);
  if (first === HASH || first === COMMA || isPadding(first)) return false;
  return endOfWord(text, 0) === text.length;
}

export function isKeyword(expression: Expression | undefined): expression is `:${string}` {
  return typeof expression === 'string' && expression.charCodeAt(0) === COLON;
}

/** Whether the expression is this word, without regard to case. */
export function sameWord(expression: Expression | undefined, word: string): boolean {
  if (typeof expression !== 'string') return false;
  if (expression === word) return true;
  // Most calls compare different ASCII keywords, which can be settled without making new strings.
  const shared = Math.min(expression.length, word.length);
  for (let at = 0; at < shared; at++) {
    const left = expression.charCodeAt(at);
    const right = word.charCodeAt(at);
    if ((left | right) >= 128) {
      const mayBeSame = Math.max(expression.length, word.length) <= shared * MAX_UPPER_CASE_GROWTH;
      return mayBeSame && expression.toUpperCase() === word.toUpperCase();
    }
    if (upperAscii(left) !== upperAscii(right)) return false;
  }
  return expression.length === word.length;
}

function upperAscii(code: number): number {
  return code >= 0x61 && code <= 0x7a ? code - 0x20 : code;
}

/** Shorter text is quicker to convert again than to look up. */
const MIN_REMEMBERED_LENGTH = 256;

const remembered = new WeakMap<object, Map<string | QuotedString, string>>();

/**
 * What a word or a string is compared by: the word in upper case, or the string behind a `"`.
 *
 * @param whole What it is a part of. Long text is converted once for as long as that lives, however
 * many patterns or templates it meets.
 */
export function comparable(atom: string | QuotedString, whole?: object): string {
  const { length } = typeof atom === 'string' ? atom : atom.string;
  if (!whole || length < MIN_REMEMBERED_LENGTH)
    return typeof atom === 'string' ? atom.toUpperCase() : `"${atom.string}`;
  const known = remembered.get(whole) ?? new Map<string | QuotedString, string>();
  const text = known.get(atom) ?? comparable(atom);
  remembered.set(whole, known.set(atom, text));
  return text;
}
