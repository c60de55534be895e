import { sameWord } from '@entente/kqml';

const PREFIX = 'alias-';
const PLAIN_WORD = /^[A-Za-z][\w<>=+*/&^~@$%.!?-]*$/;
const ALIAS_SHAPE = /^alias-[a-z\d-]*_[\w-]+$/i;

/** Whether every KQML reader takes this text as one word, and nothing takes it for an alias. */
export function isPlainWord(text: string): boolean {
  return PLAIN_WORD.test(text) && !ALIAS_SHAPE.test(text);
}

/**
 * The text itself if it is a plain word, and otherwise an alias that is one. Capitals are escaped
 * like the rest, so that the exact text comes back from a Lisp module, which upper-cases words.
 */
export function toPlainWord(text: string): string {
  if (isPlainWord(text)) return text;
  const escaped = text.replace(/[^a-z\d-]+/g, escapeBytes);
  // An escape is what tells an alias from a name such as "alias-manager".
  return escaped === text ? PREFIX + escapeBytes(text.charAt(0)) + text.slice(1) : PREFIX + escaped;
}

/** The text that this word is the alias of, if it is one. */
export function fromAlias(word: string): string | undefined {
  if (!ALIAS_SHAPE.test(word)) return undefined;
  try {
    const text = decodeURIComponent(word.slice(PREFIX.length).toLowerCase().replaceAll('_', '%'));
    return sameWord(toPlainWord(text), word) ? text : undefined;
  } catch {
    // Its escapes are not UTF-8, so it is some module's own word.
    return undefined;
  }
}

function escapeBytes(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '_$&');
}
