/** A KQML value. A bare JavaScript string is a word, with its spelling kept. */
export type Expression = string | QuotedString | Quotation | readonly Expression[];

/** The contents of `"text"` or `#4"text`, without quotes or escapes. */
export interface QuotedString {
  readonly string: string;
}

/** An expression behind a quote, a backquote or, inside a backquote, a comma. */
export interface Quotation {
  readonly quote: "'" | '`' | ',';
  readonly of: Expression;
}

export function isList(expression: Expression | undefined): expression is readonly Expression[] {
  return Array.isArray(expression);
}

export function isString(expression: Expression | undefined): expression is QuotedString {
  return typeof (expression as Partial<QuotedString> | undefined)?.string === 'string';
}

export function isQuotation(expression: Expression | undefined): expression is Quotation {
  const quote = (expression as Partial<Quotation> | undefined)?.quote;
  return quote === "'" || quote === '`' || quote === ',';
}
