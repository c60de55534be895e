import { brand } from '@entente/brand';
import { OPEN, skipPadding } from './characters.js';
import { isList, isQuotation, isString, type Expression } from './expression.js';
import { excerpt, malformed, NOT_A_MESSAGE } from './faults.js';
import { tabulate, toField, type Field } from './field.js';
import { positionIn, toError, type Fault } from './kqml-error.js';
import { print } from './print.js';
import { isKeyword, sameWord } from './word.js';
import { Parser, type ParseOptions } from './parse.js';
import { prettyPrint } from './pretty.js';

type Fields = Readonly<Record<string, Expression | undefined>>;

/** Lets `parseMessage` make a message without repeating the checks that parsing made. */
let adopt: (elements: readonly Expression[], text: string | undefined) => KqmlMessage;

/** Reads exactly one message, or throws a `KqmlError`. */
export function parseMessage(text: string, options?: ParseOptions): KqmlMessage {
  const start = skipPadding(text, 0);
  if (start < text.length && text.charCodeAt(start) !== OPEN) {
    throw toError(NOT_A_MESSAGE, positionIn(text, start));
  }
  const parser = new Parser(text, options);
  const elements = parser.read(true) as readonly Expression[];
  const fault = findShapeFault(elements);
  if (fault) throw toError(fault, positionIn(text, parser.startOfElement(fault.element)));
  return adopt(elements, parser.printed);
}

/**
 * A performative and its fields. Every change gives a new message.
 *
 * Field names may be given with or without the colon and match without case. A value that could not
 * be printed is refused with a `KqmlError` on its way in. Values are shared, not copied or frozen.
 */
export class KqmlMessage {
  /** The whole list: verb, keyword, value, keyword, value and so on. */
  readonly elements: readonly Expression[];
  #text: string | undefined;

  static {
    adopt = (elements, text) => new KqmlMessage(elements, text);
  }

  private constructor(elements: readonly Expression[], text?: string) {
    this.elements = elements;
    this.#text = text;
  }

  /** Builds a message, leaving out the fields whose value is `undefined`. */
  static of(performative: string, fields: Fields = {}): KqmlMessage {
    const elements: Expression[] = [performative];
    for (const [name, value] of Object.entries(fields)) {
      if (value !== undefined) elements.push(toKeyword(name), value);
    }
    return KqmlMessage.from(elements);
  }

  static from(expression: Expression): KqmlMessage {
    const text = print(expression);
    const fault = findShapeFault(expression);
    if (fault) throw toError(fault);
    return new KqmlMessage((expression as readonly Expression[]).slice(), text);
  }

  /** As spelled. Compare it with `is`. */
  get performative(): string {
    return this.elements[0] as string;
  }

  get fieldCount(): number {
    return (this.elements.length - 1) / 2;
  }

  is(performative: string): boolean {
    return sameWord(this.elements[0], performative);
  }

  /** The value of the first field of this name. */
  get(name: string): Expression | undefined {
    const at = this.#indexOf(name);
    return at < 0 ? undefined : this.elements[at + 1];
  }

  /** A field by name, or by position counting from 0. */
  field(nameOrIndex: string | number): Field | undefined {
    const at = typeof nameOrIndex === 'string' ? this.#indexOf(nameOrIndex) : nameOrIndex * 2 + 1;
    if (at % 2 !== 1 || at >= this.elements.length) return undefined;
    return toField(this.elements[at] as string, this.elements[at + 1] as Expression);
  }

  /** Replaces the value in place, or appends the field. */
  with(name: string, value: Expression): KqmlMessage {
    const printed = print(value);
    const at = this.#indexOf(name);
    if (at >= 0) return new KqmlMessage(this.elements.with(at + 1, value));
    const keyword = print(toKeyword(name));
    // A router stamps most messages it relays, so the text is extended instead of printed anew.
    const text = this.#text && `${this.#text.slice(0, -1)} ${keyword} ${printed})`;
    return new KqmlMessage([...this.elements, keyword, value], text);
  }

  /** Removes every field of this name. */
  without(name: string): KqmlMessage {
    if (this.#indexOf(name) < 0) return this;
    const keyword = toKeyword(name);
    const kept: Expression[] = [this.performative];
    for (let at = 1; at < this.elements.length; at += 2) {
      if (!sameWord(this.elements[at], keyword)) kept.push(...this.elements.slice(at, at + 2));
    }
    return new KqmlMessage(kept);
  }

  withPerformative(performative: string): KqmlMessage {
    return KqmlMessage.from(this.elements.with(0, performative));
  }

  embed(name: string, message: KqmlMessage): KqmlMessage {
    return this.with(name, message.elements);
  }

  /** The message held in a field as a list, a quotation or a string. Throws if there is none. */
  embedded(name = 'content'): KqmlMessage {
    let value = this.get(name);
    if (value === undefined) throw toError(malformed(`the message has no ${toKeyword(name)}`));
    while (isQuotation(value)) value = value.of;
    return isString(value) ? parseMessage(value.string) : KqmlMessage.from(value);
  }

  /** An answer addressed to this message's sender. `fields` add to or replace the derived ones. */
  reply(performative: string, fields: Fields = {}): KqmlMessage {
    const label = this.get(':reply-with');
    let answer = KqmlMessage.of(performative, {
      ':sender': this.get(':receiver'),
      ':receiver': this.get(':sender'),
      ':in-reply-to': sameWord(label, 'nil') ? undefined : label,
      ':conversation-id': this.get(':conversation-id'),
    });
    for (const [name, value] of Object.entries(fields)) {
      if (value !== undefined) answer = answer.with(name, value);
    }
    return answer;
  }

  /** The wire form, without a final newline. */
  toString(): string {
    return (this.#text ??= print(this.elements));
  }

  /** Indented KQML that parses back to this message. */
  pretty(): string {
    return prettyPrint(this.elements);
  }

  /** The performative, then a table of each field's name, type, length and value. */
  describe(): string {
    const fields = Array.from({ length: this.fieldCount }, (_, at) => this.field(at) as Field);
    return `${this.performative}\n${tabulate(fields)}`;
  }

  toJSON(): readonly Expression[] {
    return this.elements;
  }

  #indexOf(name: string): number {
    const keyword = toKeyword(name);
    for (let at = 1; at < this.elements.length; at += 2) {
      if (sameWord(this.elements[at], keyword)) return at;
    }
    return -1;
  }
}
brand(KqmlMessage, 'KqmlMessage');

function toKeyword(name: string): string {
  return isKeyword(name) ? name : `:${name}`;
}

/** With the index of the element that is likeliest to be the mistake. */
type ShapeFault = Fault & { element: number };

/** Why an expression is not a word followed by keyword and value pairs, if it is not. */
export function findShapeFault(expression: Expression): ShapeFault | undefined {
  if (!isList(expression)) return faultIn('performative is not a list', expression, 0);
  const verb = expression[0];
  if (verb === undefined) return { ...malformed('performative is an empty list'), element: 0 };
  if (typeof verb !== 'string') return faultIn('performative verb not a word', verb, 0);
  for (let at = 1; at < expression.length; at += 2) {
    const name = expression[at] as Expression;
    if (!isKeyword(name)) return strayElement(expression, at);
    if (at + 1 === expression.length) return faultIn('missing value for keyword', name, at);
  }
  return undefined;
}

function strayElement(elements: readonly Expression[], at: number): ShapeFault {
  // TRIPS clients see this wording from their own Facilitator.
  const fault = faultIn('performative element not a keyword', elements[at] as Expression, at);
  // A keyword that has no value takes the next keyword for one, whose own value is then left over.
  if (at < 3 || !isKeyword(elements[at - 1])) return fault;
  return { ...fault, element: at - 2, hint: `${excerpt(elements[at - 2] as string)} has no value` };
}

function faultIn(reason: string, culprit: Expression, element: number): ShapeFault {
  return { ...malformed(`${reason}: ${excerpt(print(culprit))}`), element };
}
