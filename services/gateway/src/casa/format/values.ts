import { isSafeValue, quote, readQuoted } from '@entente/casa';
import { textValue, valueText, type Envelope, type Value } from '@entente/contracts';
import { checkExpression, isString, isWord, parseExpression, print } from '@entente/kqml';

/** A quoted string is text. Anything else is KQML if it can be, and keeps its spelling. */
export function readValue(raw: string, maxDepth: number): Value {
  const text = readQuoted(raw);
  if (text !== undefined) return textValue(text);
  try {
    checkExpression(raw, { maxDepth });
    return { kqml: raw, bare: true };
  } catch {
    return { text: raw, bare: true };
  }
}

/** Quotes whatever CASA would not read back unchanged. */
export function writeValue(value: Value): string {
  const text = valueText(value);
  // The two languages escape differently inside a string.
  if (!value.bare && /^\s*["#]/.test(value.kqml ?? '')) {
    const expression = parseExpression(text, { maxDepth: Infinity });
    if (isString(expression)) return quote(expression.string);
  }
  const mayBeBare = value.bare || value.kqml !== undefined;
  if (mayBeBare && isSafeValue(text)) return text;
  return (isForeignList(value) && safeList(text)) || quote(text);
}

/** A list is never written as a string, so mail with one that CASA would misread cannot go. */
export function whyUnwritable({ content, parameters }: Envelope): string | undefined {
  const isUnsafe = (value: Value | null): boolean =>
    !!value && isForeignList(value) && !isSafeValue(value.kqml!) && !safeList(value.kqml!);
  return isUnsafe(content) || parameters.some(({ value }) => isUnsafe(value))
    ? 'it has a list that CASA would misread, as when a parenthesis or a quote is between bars; send that as a string'
    : undefined;
}

function isForeignList({ kqml, bare }: Value): boolean {
  return !bare && /^[\s'`]*\(/.test(kqml ?? '');
}

/** Without its padding and counted strings, if CASA can then read it. */
function safeList(kqml: string): string | undefined {
  const text = print(parseExpression(kqml, { maxDepth: Infinity }));
  return isSafeValue(text) ? text : undefined;
}

/** A parameter's name must be a KQML word, which any text is between bars. */
export function readKey(key: string): string {
  const isPlain = isWord(`:${key}`) && !key.startsWith('|');
  return isPlain ? key : `|${key.replace(/[|\\]/g, '\\$&')}|`;
}

/** The inverse of `readKey`. Any other name stays, so that `|act|` never turns into an act. */
export function originalKey(name: string): string {
  if (!name.startsWith('|')) return name;
  const key = name.slice(1, -1).replace(/\\([|\\])/g, '$1');
  return readKey(key) === name ? key : name;
}

/** For labels, acts and the like, which are plain strings in an envelope. */
export function readField(raw: string | undefined): string {
  return raw === undefined ? '' : (readQuoted(raw) ?? raw);
}

export function writeField(text: string): string | undefined {
  if (text === '') return undefined;
  return !text.includes('"') && isSafeValue(text) ? text : quote(text);
}

/** Java may ignore case a character at a time, which makes "ſ" an "s" and "İ" an "i". */
export function foldKey(key: string): string {
  if (/^[a-z-]*$/.test(key)) return key;
  return key.replaceAll('İ', 'i').toUpperCase().toLowerCase();
}
