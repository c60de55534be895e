import { nameKey } from './agent-names.js';

export function coversName(patterns: readonly string[], name: string): boolean {
  return patterns.some((pattern) => matchesWildcards(nameKey(pattern), nameKey(name)));
}

/** "*" stands for any text. Unlike a regular expression, this never backtracks. */
export function matchesWildcards(pattern: string, text: string): boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop();
  if (last === undefined) return text === first;
  if (!text.startsWith(first)) return false;
  let from = first.length;
  for (const part of middle) {
    const at = text.indexOf(part, from);
    if (at < 0) return false;
    from = at + part.length;
  }
  return text.slice(from).endsWith(last);
}
