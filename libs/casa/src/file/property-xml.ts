import { CasaError } from '../casa-error.js';
import { ENTITIES, FORBIDDEN, NAME, WHOLE_NAME } from '../xml-markup.js';

/** A property as it is spelled in the file. */
export interface Element {
  type: string;
  text: string;
}

const TAG_START = new RegExp(`<(${NAME})`, 'uy');
const ATTRIBUTE = /\s+([^\s=<>/]+)\s*=\s*(?:"([^"<]*)"|'([^'<]*)')/y;
const TAG_END = /\s*(\/?)>/y;
const CLOSING_TAG = /<\/([^\s>]+)\s*>/y;
const IGNORED = /\s+|<!--[^]*?-->|<\?[^]*?\?>/y;
const CONTENT = /([^<]+)|<!\[CDATA\[([^]*?)\]\]>|<!--[^]*?-->/y;
const ESCAPES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\r': '&#xD;',
  '\n': '\r\n',
};

export function printElements(elements: ReadonlyMap<string, Element>): Buffer {
  const body = [...elements].map(([key, element]) => printElement(key, element)).join('');
  const root = body === '' ? '<properties />' : `<properties>${body}</properties>`;
  return Buffer.from(`<?xml version="1.0" encoding="UTF-8"?>\r\n${root}\r\n`);
}

function printElement(key: string, { type, text }: Element): string {
  const refuse = (why: string): CasaError =>
    new CasaError('unwritable', `cannot write the property ${JSON.stringify(key)}: ${why}`);
  if (!WHOLE_NAME.test(key)) throw refuse('its key is not an XML name');
  const forbidden = FORBIDDEN.exec(text);
  if (forbidden) throw refuse(`XML forbids the character ${JSON.stringify(forbidden[0])}`);
  const escape = (character: string): string => ESCAPES[character]!;
  const opening = `<${key} propertyType="${type.replace(/[&<>"]/g, escape)}"`;
  return text === ''
    ? `${opening} />`
    : `${opening}>${text.replace(/[&<>\r\n]/g, escape)}</${key}>`;
}

/** Reads a root that holds elements of text, which is all that CASA writes. */
export function parseElements(bytes: Uint8Array): Map<string, Element> {
  const elements = new Map<string, Element>();
  if (bytes.length === 0) return elements;
  const xml = new Scanner(bytes);
  xml.skipIgnored();
  const root = xml.openingTag();
  while (!root.isEmpty) {
    xml.skipIgnored();
    if (xml.closes(root.name)) break;
    const { name, type, isEmpty } = xml.openingTag();
    if (type === undefined) throw xml.error(`<${name}> has no propertyType`);
    elements.set(name, { type, text: isEmpty ? '' : xml.textOf(name) });
  }
  xml.skipIgnored();
  if (!xml.isAtEnd) throw xml.error('something follows the root element');
  return elements;
}

class Scanner {
  readonly #text: string;
  #at = 0;

  constructor(bytes: Uint8Array) {
    try {
      this.#text = new TextDecoder('utf8', { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
    } catch {
      throw new CasaError('encoding', 'the properties are not UTF-8');
    }
  }

  get isAtEnd(): boolean {
    return this.#at === this.#text.length;
  }

  skipIgnored(): void {
    while (this.#take(IGNORED));
  }

  openingTag(): { name: string; type: string | undefined; isEmpty: boolean } {
    const name = this.#take(TAG_START)?.[1];
    if (name === undefined) throw this.error('expected an element');
    let type: string | undefined;
    for (let found; (found = this.#take(ATTRIBUTE));)
      if (found[1] === 'propertyType') type = this.#unescape(found[2] ?? found[3]!);
    const end = this.#take(TAG_END);
    if (!end) throw this.error(`the tag <${name}> does not end`);
    return { name, type, isEmpty: end[1] === '/' };
  }

  closes(name: string): boolean {
    const closed = this.#take(CLOSING_TAG)?.[1];
    if (closed !== undefined && closed !== name) throw this.error(`expected </${name}>`);
    return closed !== undefined;
  }

  textOf(name: string): string {
    let text = '';
    for (let found; (found = this.#take(CONTENT));)
      text += found[2] ?? this.#unescape(found[1] ?? '');
    if (!this.closes(name)) throw this.error(`expected </${name}>`);
    return text;
  }

  error(problem: string): CasaError {
    const where = `the properties are malformed at character ${this.#at}`;
    return new CasaError('malformed', `${where}: ${problem}`);
  }

  #take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.#text);
    if (found) this.#at = pattern.lastIndex;
    return found;
  }

  #unescape(text: string): string {
    return text.replace(/&(?:#(\d+|x[\da-fA-F]+);|(\w+);)?/g, (all, code?: string, name = '') => {
      const point = Number(`0${code}`);
      const character = point <= 0x10ffff ? String.fromCodePoint(point) : ENTITIES.get(`${name}`);
      if (character === undefined || FORBIDDEN.test(character))
        throw this.error(`"${all}" stands for no character`);
      return character;
    });
  }
}
