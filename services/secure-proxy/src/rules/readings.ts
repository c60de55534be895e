// A filter is only as good as its agreement with the reader behind it. Readers differ on case,
// quotes, bars and Lisp packages, so a rule is tried against all that a word could be taken for.

import { wildcardTest } from '@entente/contracts';

const PLAIN_WORD = /^[\w.-]*$/;
const ACT = /[^\0- |"'()]+/g;

/** Java ignores case a character at a time, which makes "İ" an "i". */
export function fold(text: string): string {
  return text.toUpperCase().replaceAll('İ', 'I');
}

/** The word in full, and if it has a colon, then what follows the last one. */
export function readingsOf(word: string): string[] {
  if (PLAIN_WORD.test(word)) return [word.toUpperCase()];
  const bare = fold(word.normalize('NFKC').replace(/[|"'`\\\s]/g, ''));
  return [...new Set([bare, bare.slice(bare.lastIndexOf(':') + 1)])];
}

/** Each act of a stack such as `discharge|perform|exit`, however it is quoted or padded. */
export function* actsIn(text: string): Generator<string> {
  // To CASA "\t" is a tab, and to a KQML reader the letter.
  const spellings = text.includes('\\') ? [text.replace(/\\[nt]/g, ' '), text] : [text];
  for (const spelling of spellings) for (const [act] of spelling.matchAll(ACT)) yield act;
}

/** Whether every reading is one of these names. A name with a colon stands for its word in full. */
export function allReadingsMatcher(names: readonly string[]): (readings: string[]) => boolean {
  const fits = nameMatcher(names);
  const fitsInFull = nameMatcher(names.filter((name) => name.includes(':')));
  return (readings) =>
    readings.length > 0 &&
    readings.every((reading, at) => fits(reading) || (at > 0 && fitsInFull(readings[at - 1]!)));
}

/** Tests folded words against names in which `*` stands for any text. */
export function nameMatcher(names: readonly string[]): (word: string) => boolean {
  const folded = names.map(fold);
  const exact = new Set(folded.filter((name) => !name.includes('*')));
  const globs = folded.filter((name) => name.includes('*')).map(wildcardTest);
  if (globs.length === 0) return (word) => exact.has(word);
  return (word) => exact.has(word) || globs.some((fits) => fits(word));
}
