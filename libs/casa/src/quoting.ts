import { seekClosingQuote } from './seek.js';
import { trim } from './java.js';

const ESCAPES: Readonly<Record<string, string>> = {
  '"': '\\"',
  '\\': '\\\\',
  '\n': '\\n',
  '\t': '\\t',
};

/** Any text as one quoted string, which is always a safe value. */
export function quote(text: string): string {
  return `"${text.replace(/["\\\n\t]/g, (character) => ESCAPES[character]!)}"`;
}

/**
 * The text of a quoted string, trimmed as CASA trims it. Anything else is only trimmed.
 * Use `readQuoted` where padding matters.
 */
export function unquote(raw: string): string {
  const trimmed = trim(raw);
  return trim(readQuoted(trimmed) ?? trimmed);
}

/** The inverse of `quote`, or `undefined` unless `raw` is exactly one quoted string. */
export function readQuoted(raw: string): string | undefined {
  if (!raw.startsWith('"') || seekClosingQuote(raw, 0) !== raw.length - 1) return undefined;
  if (!raw.includes('\\')) return raw.slice(1, -1);
  // CASA also takes its collection delimiters as escapable. Any other backslash is text.
  return raw.slice(1, -1).replace(/\\(["\\nt,)\]}=])/g, (_, escaped: string) => {
    if (escaped === 'n') return '\n';
    return escaped === 't' ? '\t' : escaped;
  });
}
