import {
  CasaMessage,
  isXmlMarkup,
  parseMarkup,
  parseXmlMarkup,
  printMarkup,
  printXmlMarkup,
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
