// CASA's two markups for a message, and its forms for Java's objects, arrays and maps. Each level
// quotes the one inside it again.
import {
  CasaMessage,
  isXmlMarkup,
  parseMarkup,
  parseXmlMarkup,
  printMarkup,
  printXmlMarkup,
  quote,
  readQuoted,
  unquote,
} from '@entente/casa';

/** A CASA process reads only the one that it writes. */
export type Markup = 'kqml' | 'xml';

/** Less than XML allows, since CASA's reader goes by an older list of letters. */
const NOT_IN_XML_NAME = /^[^A-Za-z_]|[^\w.-]/gu;

export function markupOf(body: string): Markup {
  return isXmlMarkup(body) ? 'xml' : 'kqml';
}

export function parseIn(markup: Markup, body: string): CasaMessage {
  return markup === 'xml' ? parseXmlMarkup(body) : parseMarkup(body);
}

/** @throws CasaError of kind `unwritable` for a character that XML forbids. */
export function printIn(markup: Markup, message: CasaMessage): string {
  if (markup === 'kqml') return printMarkup(message);
  const parameters = message.entries().map(([key, value]) => [xmlName(key), value] as const);
  return printXmlMarkup(new CasaMessage(message.performative, parameters));
}

function xmlName(key: string): string {
  return key.replace(
    NOT_IN_XML_NAME,
    (character) => `_x${character.codePointAt(0)!.toString(16)}_`,
  );
}

export const URL_CLASS = 'casa.agentCom.URLDescriptor';

const CLASS_TAG = /^\([\w.$]+\)(?=")/;

export function formatObject(className: string, text: string): string {
  return `(${className})${quote(text)}`;
}

export function formatUrl(url: string): string {
  return formatObject(URL_CLASS, url);
}

export function formatArray(elements: string[]): string {
  return `[${elements.map(quote).join(', ')}]`;
}

export function formatMap(entries: [string, string][]): string {
  return `{${entries.map(([key, value]) => `${quote(key)}=${quote(value)}`).join(', ')}}`;
}

/** The text of a string or of an object, whatever its class. */
export function textOf(serialized: string): string {
  return unquote(serialized.replace(CLASS_TAG, ''));
}

/** The elements, still serialized, or undefined if it is no array. */
export function readArray(raw = ''): string[] | undefined {
  if (!raw.startsWith('[') || !raw.endsWith(']')) return undefined;
  const elements: string[] = [];
  for (let at = 1; at < raw.length - 1; at++) {
    if (/[\s,]/.test(raw[at]!)) continue;
    if (raw[at] !== '"') return undefined;
    const start = at++;
    while (at < raw.length && raw[at] !== '"') at += raw[at] === '\\' ? 2 : 1;
    const element = readQuoted(raw.slice(start, at + 1));
    if (element === undefined) return undefined;
    elements.push(element);
  }
  return elements;
}
