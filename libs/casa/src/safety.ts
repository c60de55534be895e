import { PERFORMATIVE_KEY } from './casa-message.js';
import { CLOSE, COLON, kindAt, seek, SPACE, UNCLOSED } from './seek.js';
import { trim } from './java.js';

/**
 * Whether CASA reads `raw` back unchanged as the value of any parameter, leaving the others alone.
 * `quote` makes any text safe.
 *
 * The performative is not a parameter: it follows a space, so a colon in its first word is lost.
 */
export function isSafeValue(raw: string): boolean {
  if (!hasSafeEnds(raw)) return false;
  // Colons are harmless in the first word only, which is what lets a URL go unquoted.
  const firstWordEnd = seek(raw, 0, SPACE | CLOSE);
  return firstWordEnd !== UNCLOSED && seek(raw, firstWordEnd, COLON | CLOSE) === raw.length;
}

/** Whether CASA reads `key` back unchanged as a parameter's key, leaving the others alone. */
export function isSafeKey(key: string): boolean {
  return (
    key !== '' &&
    hasSafeEnds(key) &&
    seek(key, 0, SPACE) === key.length &&
    key.toLowerCase() !== PERFORMATIVE_KEY
  );
}

/** Padding is trimmed, and a leading colon is quoted in a value and dropped from a key. */
function hasSafeEnds(text: string): boolean {
  return kindAt(text, 0) !== COLON && trim(text).length === text.length;
}
