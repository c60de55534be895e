import { brand } from '@entente/brand';
import {
  isList,
  isQuotation,
  isString,
  parseExpression,
  print,
  sameWord,
  type Expression,
} from '@entente/kqml';

/** A word, string or list of KQML, as content to send or as content received. Make one with `kqml`. */
export class Kqml {
  #source: string | undefined;
  #expression: Expression | undefined;

  /** Needs one of the two, and works out the other when it is first wanted. */
  constructor(source: string | undefined, expression?: Expression) {
    this.#source = source;
    this.#expression = expression;
  }

  /** The tree, in the notation of `entente/kqml`. */
  get expression(): Expression {
    // The platform has checked the depth, against a limit that may be above the parser's default.
    return (this.#expression ??= parseExpression(this.#source!, { maxDepth: Infinity }));
  }

  /** A string without its quotes, a word as spelled, or anything else as printed. */
  get text(): string {
    return isString(this.expression) ? this.expression.string : this.toString();
  }

  /** The elements of a list. Anything else has none. */
  get items(): Kqml[] {
    return this.#list.map((item) => new Kqml(undefined, item));
  }

  /** Whether it is this word, or a list that starts with it. Case does not count. */
  is(word: string): boolean {
    return sameWord(this.#list[0] ?? this.expression, word);
  }

  /** What follows a keyword in a list. The colon is optional, and case does not count. */
  get(keyword: string): Kqml | undefined {
    const wanted = keyword.startsWith(':') ? keyword : `:${keyword}`;
    const list = this.#list;
    for (let at = 0; at + 1 < list.length; at++) {
      const item = list[at];
      if (typeof item !== 'string' || !item.startsWith(':')) continue;
      const value = list[++at];
      if (sameWord(item, wanted)) return new Kqml(undefined, value);
    }
    return undefined;
  }

  /** As KQML text. */
  toString(): string {
    return (this.#source ??= print(this.expression));
  }

  toJSON(): string {
    return this.toString();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `kqml\`${this.toString()}\``;
  }

  get #list(): readonly Expression[] {
    return isList(this.expression) ? this.expression : [];
  }
}
brand(Kqml, 'Kqml');

export type KqmlPart = string | number | bigint | boolean | null | Kqml | readonly KqmlPart[];

/** Stands in for a `${}` while its template is parsed. From Unicode's private use area. */
const HOLE = '\u{f8f0}';
const WHOLE_HOLE = new RegExp(`^${HOLE}(\\d+)${HOLE}$`);
const templates = new WeakMap<TemplateStringsArray, Expression>();

/**
 * Makes KQML content. As a template tag, each `${}` becomes exactly one element, whatever it holds:
 * a string is quoted, a number is a word, and an array is a list. As a function, it parses text.
 *
 * @example kqml`(weigh :item ${name} :grams ${250})`
 */
export function kqml(source: TemplateStringsArray | string, ...parts: KqmlPart[]): Kqml {
  if (typeof source === 'string') return new Kqml(undefined, parseExpression(source));
  let template = templates.get(source);
  if (template === undefined) {
    const text = source.raw.reduce((all, next, at) => `${all}${HOLE}${at - 1}${HOLE}${next}`);
    templates.set(source, (template = parseExpression(text)));
  }
  return new Kqml(undefined, fill(template, parts));
}

function fill(template: Expression, parts: KqmlPart[]): Expression {
  if (isList(template)) return template.map((item) => fill(item, parts));
  if (isQuotation(template)) return { quote: template.quote, of: fill(template.of, parts) };
  if (!(isString(template) ? template.string : template).includes(HOLE)) return template;
  const index = isString(template) ? undefined : WHOLE_HOLE.exec(template)?.[1];
  if (index === undefined)
    throw new TypeError('a ${} in a kqml template must stand alone, outside any word or string');
  return toExpression(parts[Number(index)]);
}

function toExpression(part: KqmlPart | undefined): Expression {
  if (part instanceof Kqml) return part.expression;
  if (typeof part === 'string') return { string: part };
  if (Array.isArray(part)) return Array.from(part as KqmlPart[], toExpression);
  if (typeof part === 'bigint' || Number.isFinite(part)) return `${part as number}`;
  if (part === true) return 't';
  if (part === false || part === null) return 'nil';
  throw new TypeError(
    `a kqml template takes strings, finite numbers, booleans, null, arrays and kqml, not this ${typeof part}`,
  );
}
