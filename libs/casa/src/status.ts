import { CasaError } from './casa-error.js';
import { isJavaInt, parseJavaInt, trim } from './java.js';
import { quote, readQuoted } from './quoting.js';
import { CLOSE, seek, seekClosingQuote, UNCLOSED } from './seek.js';

export interface CasaStatus {
  /** 0 is success, above 0 a warning and below 0 an error. */
  code: number;
  explanation: string;
}

const CLASS_TAG = /^\(casa\.Status[\w$]*\)/;
const UP_TO_EXPLANATION = /^\(\s*([+-]?\d+)\s+(?=")/;

/**
 * A status as a serialized object, which is always a safe value.
 *
 * @throws CasaError of kind `unwritable` unless `code` is a 32-bit integer.
 */
export function formatStatus(code: number, explanation: string): string {
  if (!isJavaInt(code)) {
    throw new CasaError('unwritable', `A status code must be a 32-bit integer, not ${code}`);
  }
  return `(casa.Status)${quote(`( ${code} ${quote(explanation)} )`)}`;
}

/** Reads a bare or serialized status, ignoring the fields that subclasses add after these two. */
export function parseStatus(raw: string): CasaStatus | undefined {
  const text = trim(raw);
  const tag = CLASS_TAG.exec(text);
  const bare = tag ? readQuoted(text.slice(tag[0].length)) : text;
  return bare === undefined ? undefined : parseBare(trim(bare));
}

/** The status in the result of `execute`, which is an array of command, status and printed output. */
export function parseExecuteStatus(raw: string): CasaStatus | undefined {
  const text = trim(raw);
  const commandEnd = text.startsWith('["') ? seekClosingQuote(text, 1) : UNCLOSED;
  const opening = commandEnd === UNCLOSED ? -1 : text.indexOf('"', commandEnd + 1);
  const closing = opening < 0 ? UNCLOSED : seekClosingQuote(text, opening);
  if (closing === UNCLOSED) return undefined;
  return parseStatus(readQuoted(text.slice(opening, closing + 1)) ?? '');
}

function parseBare(text: string): CasaStatus | undefined {
  const head = UP_TO_EXPLANATION.exec(text);
  if (!head) return undefined;
  const opening = head[0].length;
  const closing = seekClosingQuote(text, opening);
  if (closing === UNCLOSED || seek(text, closing + 1, CLOSE) !== text.length - 1) return undefined;
  const code = parseJavaInt(head[1]!);
  const explanation = readQuoted(text.slice(opening, closing + 1));
  return code === undefined || explanation === undefined ? undefined : { code, explanation };
}
