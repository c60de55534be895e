import { isList, type Expression } from './expression.js';
import { findShapeFault, parseMessage, type KqmlMessage } from './message.js';
import { Parser, type ParseOptions } from './parse.js';
import { sameWord } from './word.js';

const CONTENT = ':content';
const ANY_DEPTH = { maxDepth: Infinity };

/** For a relay: a message whose content has been checked, but need not have been built. */
export class KqmlOutline {
  readonly #text: string;

  /** @param elements If the content is a list, an empty one may stand in its place. */
  private constructor(
    readonly elements: readonly Expression[],
    text: string,
  ) {
    this.#text = text;
  }

  /** Throws what `parseMessage` would. */
  static parse(this: void, text: string, options?: ParseOptions): KqmlOutline {
    if (text.startsWith('(')) {
      const parser = new Parser(text, options);
      const elements = parser.read(true, CONTENT);
      const { printed } = parser;
      if (printed && isList(elements) && isSound(elements))
        return new KqmlOutline(elements, printed);
    }
    const message = parseMessage(text, options);
    return new KqmlOutline(message.elements, message.toString());
  }

  get performative(): string {
    return this.elements[0] as string;
  }

  toMessage(): KqmlMessage {
    return parseMessage(this.#text, ANY_DEPTH);
  }

  /** The wire form of the whole message. */
  toString(): string {
    return this.#text;
  }
}

/** With the keyword twice, two lists might have been left out. */
function isSound(elements: readonly Expression[]): boolean {
  let contents = 0;
  for (const element of elements) if (sameWord(element, CONTENT)) contents++;
  return contents <= 1 && !findShapeFault(elements);
}
