import { envelopeFromKqml, fieldOf, type Envelope, type JsonSchema } from '@entente/contracts';
import { isList, isQuotation, isString, KqmlMessage, parseMessage, print } from '@entente/kqml';
import { sameWord, type Expression } from '@entente/kqml';
import { propertiesOf, toElement } from './arguments.js';

/** These say what the rest means, so they are the operator's to choose. */
const FIXED = /^:(act|language|ontology)$/i;

/** A KQML message in which each word `$name` stands for the argument of that name. */
export class Template {
  readonly #message: KqmlMessage;
  readonly #properties: Record<string, JsonSchema>;
  /** A CASA agent runs the content of `execute` as Lisp. */
  readonly #isRun: boolean;

  /** Throws if it is no message, or does not fit the schema's properties. */
  constructor(text: string, schema: JsonSchema) {
    const message = (this.#message = parseMessage(text));
    this.#properties = propertiesOf(schema);
    this.#isRun = /execute/i.test(print(message.get('act') ?? 'nil'));
    if (argumentOf(message.performative)) throw new Error('the performative cannot be an argument');
    const { elements } = message;
    for (let at = 1; at < elements.length; at += 2) {
      const keyword = elements[at] as string;
      if (FIXED.test(keyword) && argumentsIn(elements[at + 1]!).length > 0)
        throw new Error(`${keyword} cannot be an argument`);
      if (!FIXED.test(keyword) && (fieldOf(keyword) ?? 'content') !== 'content')
        throw new Error(`leave out ${keyword}, which comes from the caller's message`);
    }
    if (this.#isRun && argumentOf(message.get('content')))
      throw new Error('an argument cannot be the whole content of execute, which would run it');
    const used = argumentsIn(elements);
    const unknown = used.find((name) => !Object.hasOwn(this.#properties, name));
    if (unknown) throw new Error(`$${unknown} is not one of the input's properties`);
    const unused = Object.keys(this.#properties).find((name) => !used.includes(name));
    if (unused !== undefined)
      throw new Error(`the argument $${unused} has no place in it, outside any word or string`);
  }

  get performative(): string {
    return this.#message.performative;
  }

  /** Gives a message with no addresses or labels. Throws `BadInput`. */
  fill(input: Record<string, unknown>): Envelope {
    const isMissing = (part: Expression | undefined): boolean => {
      const name = argumentOf(part);
      return name !== undefined && !Object.hasOwn(input, name);
    };
    const filled = (part: Expression, isCode: boolean): Expression => {
      if (isQuotation(part))
        return { ...part, of: filled(part.of, this.#isRun && part.quote === ',') };
      if (isList(part)) {
        // A missing argument takes its keyword with it. One with no keyword keeps its place, as nil.
        const isDropped = (at: number): boolean => isKeyword(part[at]) && isMissing(part[at + 1]);
        const inner = isCode && !sameWord(part[0], 'quote');
        return part
          .filter((_, at) => !isDropped(at) && !isDropped(at - 1))
          .map((one) => filled(one, inner));
      }
      const name = argumentOf(part);
      if (name === undefined) return part;
      const [value, schema] = [isMissing(part) ? null : input[name], this.#properties[name]!];
      const element = toElement(value, schema, [name]);
      const wouldRun =
        isList(element) || (typeof value === 'string' && !isString(element) && !schema.enum);
      return isCode && wouldRun ? { quote: "'", of: element } : element;
    };
    return envelopeFromKqml(KqmlMessage.from(filled(this.#message.elements, this.#isRun)));
  }
}

function argumentOf(part: Expression | undefined): string | undefined {
  return typeof part === 'string' && /^\$./.test(part) ? part.slice(1) : undefined;
}

function argumentsIn(part: Expression): string[] {
  if (isList(part)) return part.flatMap(argumentsIn);
  return isQuotation(part) ? argumentsIn(part.of) : [argumentOf(part) ?? []].flat();
}

function isKeyword(part: Expression | undefined): boolean {
  return typeof part === 'string' && part.startsWith(':');
}
