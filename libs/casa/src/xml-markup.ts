import sax from 'sax';
import { CasaError } from './casa-error.js';
import { CasaMessage, PERFORMATIVE_KEY } from './casa-message.js';
import { inWritingOrder } from './print-markup.js';
import { trim } from './java.js';

const NAME_START = String.raw`A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C-\u200D\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\u{10000}-\u{EFFFF}`;
/** With no colon, which CASA would take for a namespace's. */
export const NAME = String.raw`[${NAME_START}][\u0300-\u036F${NAME_START}\-.0-9\xB7\u203F\u2040]*`;
export const WHOLE_NAME = new RegExp(`^${NAME}$`, 'u');
export const FORBIDDEN = /[^\t\n\r\x20-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u;
export const ENTITIES = new Map(
  Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }),
);

const ROOT = 'CASAmessage';
const PROLOGUE = `<?xml version="1.0" encoding="UTF-8"?>\r\n<!DOCTYPE ${ROOT} SYSTEM "CASAMessage.dtd">\r\n`;
const ESCAPES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '\r': '&#xD;',
};
/** With no prototype, or `&constructor;` would stand for something. */
const KNOWN_ENTITIES = Object.setPrototypeOf(Object.fromEntries(ENTITIES), null) as Record<
  string,
  string
>;
/** CASA ignores all but the first two levels. */
const MAX_DEPTH = 1000;
const MAX_EXCERPT_LENGTH = 120;

/** Whether a frame's body is in CASA's XML markup rather than its KQML markup. */
export function isXmlMarkup(body: string): boolean {
  return /^\s*</.test(body);
}

/**
 * Reads CASA's XML markup. A DTD is skipped unread, so any entity but XML's own five is an error.
 *
 * @throws CasaError of kind `malformed`.
 */
export function parseXmlMarkup(body: string): CasaMessage {
  const parser = sax.parser(true);
  const parameters: [string, string][] = [];
  let depth = 0;
  let roots = 0;
  let text = '';
  parser.ENTITIES = KNOWN_ENTITIES;
  parser.onerror = ({ message }) => {
    throw malformed(`${message.split('\n')[0]} at offset ${parser.position}`);
  };
  parser.onopentag = ({ name }) => {
    if (++depth > MAX_DEPTH) throw malformed(`it nests deeper than ${MAX_DEPTH}`);
    if (depth === 1 && (++roots > 1 || name !== ROOT))
      throw malformed(`it must have the one root <${ROOT}>`);
  };
  parser.ontext = parser.oncdata = (piece) => {
    if (depth === 2) text += piece;
  };
  parser.onclosetag = (name) => {
    if (depth-- !== 2) return;
    if (FORBIDDEN.test(text)) throw malformed('it holds a character that XML forbids');
    parameters.push([name, trim(text)]);
    text = '';
  };
  parser.write(body.replace(/\r\n?/g, '\n')).close();
  if (roots === 0) throw malformed(`it has no <${ROOT}>`);
  return new CasaMessage('', parameters);
}

/**
 * Writes CASA's XML markup. Unlike CASA's writer it keeps the white space inside a value, as CASA's
 * reader does. No value can add a parameter.
 *
 * @throws CasaError of kind `unwritable` for a key that is no XML name, or a control character.
 */
export function printXmlMarkup(message: CasaMessage): string {
  let elements = printElement(PERFORMATIVE_KEY, message.performative);
  for (const [key, value] of inWritingOrder(message)) elements += printElement(key, value);
  return `${PROLOGUE}<${ROOT} version="1.0">${elements}</${ROOT}>\r\n`;
}

function printElement(key: string, value: string): string {
  if (!WHOLE_NAME.test(key)) throw unwritable(key, 'its key is not an XML name');
  const forbidden = FORBIDDEN.exec(value)?.[0].charCodeAt(0);
  if (forbidden !== undefined) {
    const code = forbidden.toString(16).toUpperCase().padStart(4, '0');
    throw unwritable(key, `XML has no form for the character U+${code}`);
  }
  if (value === '') return `<${key} />`;
  return `<${key}>${value.replace(/[&<>\r]/g, (character) => ESCAPES[character]!)}</${key}>`;
}

function malformed(cause: string): CasaError {
  return new CasaError('malformed', `Malformed CASA XML: ${cause.slice(0, MAX_EXCERPT_LENGTH)}`);
}

function unwritable(key: string, cause: string): CasaError {
  const shown = JSON.stringify(key.slice(0, MAX_EXCERPT_LENGTH));
  return new CasaError('unwritable', `Cannot write the parameter ${shown} in XML: ${cause}`);
}
