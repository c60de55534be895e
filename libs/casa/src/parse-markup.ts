import { CasaError } from './casa-error.js';
import { CasaMessage } from './casa-message.js';
import { CLOSE, COLON, kindAt, OPEN, seek, SPACE, UNCLOSED } from './seek.js';
import { trim } from './java.js';

interface Value {
  readonly raw: string;
  /** Where the `:` of the next key or the `)` of the message stands. */
  readonly end: number;
}

/**
 * Reads CASA's KQML markup the way CASA does, quirks included, so both ends see the same message.
 * Text before the opening and after the closing parenthesis is ignored.
 *
 * @throws CasaError of kind `malformed`.
 */
export function parseMarkup(body: string): CasaMessage {
  const opening = seek(body, 0, OPEN);
  let value = readValue(body, isFound(body, opening) ? opening + 1 : 0);
  const performative = value.raw;
  const parameters: [string, string][] = [];
  while (kindAt(body, value.end) === COLON) {
    const colon = value.end;
    const keyStart = kindAt(body, colon + 1) === COLON ? colon + 2 : colon + 1;
    const keyEnd = seekOrFail(body, keyStart, SPACE, 'white space after the key');
    if (keyEnd === keyStart) throw malformed(`the key at offset ${colon} is empty`);
    value = readValue(body, keyEnd + 1);
    parameters.push([body.slice(keyStart, keyEnd), value.raw]);
  }
  return new CasaMessage(performative, parameters);
}

function readValue(body: string, from: number): Value {
  const expected = 'closing parenthesis after the value';
  let start = from;
  for (;;) {
    let end = seekOrFail(body, start, SPACE | CLOSE, expected);
    if (kindAt(body, end) === SPACE) end = seekOrFail(body, end, COLON | CLOSE, expected);
    if (kindAt(body, end) === CLOSE || kindAt(body, end - 1) === SPACE) {
      return { raw: trim(body.slice(start, end)), end };
    }
    // CASA forgets all that precedes a colon inside a later word: `a b:c` reads as `c`.
    start = end + 1;
  }
}

function seekOrFail(body: string, from: number, targets: number, expected: string): number {
  const at = seek(body, from, targets);
  if (isFound(body, at)) return at;
  throw malformed(
    at === UNCLOSED
      ? `a quote, parenthesis or escape after offset ${from} is never closed`
      : `no ${expected} at offset ${from}`,
  );
}

function isFound(body: string, at: number): boolean {
  return at !== UNCLOSED && at < body.length;
}

function malformed(cause: string): CasaError {
  return new CasaError('malformed', `Malformed CASA message: ${cause}`);
}
