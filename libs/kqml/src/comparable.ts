import type { QuotedString } from './expression.js';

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
