import { BACKSLASH, DOUBLE_QUOTE } from './characters.js';
import { isList, isQuotation, isString, type Expression } from './expression.js';
import { STRAY_COMMA, excerpt, malformed } from './faults.js';
import { toError } from './kqml-error.js';
import { isWord } from './word.js';

/**
 * Writes an expression with single spaces and quoted strings.
 *
 * Throws a `KqmlError` for anything that would not read back as itself, such as a "word" holding
 * a space or a parenthesis. No value can therefore break out of its place.
 */
export function print(expression: Expression): string {
  return write(expression, false);
}

/** The printed form with words in upper case, for comparing. */
export function printFolded(expression: Expression): string {
  return write(expression, true);
}

interface OpenList {
  readonly items: readonly Expression[];
  readonly isBackquoted: boolean;
  readonly outer: OpenList | undefined;
  next: number;
}

/** A loop rather than recursion, since it must cope with whatever depth the parser was allowed. */
function write(root: Expression, isFolded: boolean): string {
  let text = '';
  let open: OpenList | undefined;
  let value: Expression | undefined = root;
  let isBackquoted = false;
  for (;;) {
    if (typeof value === 'string') {
      text += isFolded ? checkWord(value).toUpperCase() : checkWord(value);
    } else if (isList(value)) {
      text += '(';
      open = { items: value, isBackquoted, outer: open, next: 0 };
    } else if (isString(value)) {
      text += quoteString(value.string);
    } else if (isQuotation(value)) {
      if (value.quote === ',' && !isBackquoted) throw toError(STRAY_COMMA);
      isBackquoted ||= value.quote === '`';
      text += value.quote;
      value = value.of;
      continue;
    } else {
      throw toError(malformed(`expected a word, string, list or quotation, not ${typeof value}`));
    }

    for (; open !== undefined && open.next === open.items.length; open = open.outer) text += ')';
    if (open === undefined) return text;
    if (open.next > 0) text += ' ';
    value = open.items[open.next++];
    isBackquoted = open.isBackquoted;
  }
}

function checkWord(word: string): string {
  if (isWord(word)) return word;
  const reason = `"${excerpt(word)}" is not a KQML word (write free text as { string: ... })`;
  throw toError(malformed(reason));
}

function quoteString(contents: string): string {
  let text = '"';
  let from = 0;
  for (let at = 0; at < contents.length; at++) {
    const code = contents.charCodeAt(at);
    if (code === DOUBLE_QUOTE || code === BACKSLASH) {
      text += `${contents.slice(from, at)}\\`;
      from = at;
    }
  }
  return `${text}${contents.slice(from)}"`;
}
