import * as characters from './characters.js';
import type { Expression, Quotation } from './expression.js';
import * as faults from './faults.js';
import { positionIn, toError, type Fault } from './kqml-error.js';
import { placeOfMissingClose } from './missing-close.js';
import { endOfWord, sameWord } from './word.js';

const { BACKQUOTE, BACKSLASH, CLOSE, COMMA, DOUBLE_QUOTE, HASH, OPEN, QUOTE, SPACE } = characters;
const { continuesWord, isDigit, isPadding, nextCodePoint, skipPadding } = characters;

/** Far beyond real messages, and shallow enough for callers that walk a tree by recursion. */
export const DEFAULT_MAX_DEPTH = 1000;

export interface ParseOptions {
  /** How deep lists and quotations together may nest. Default 1000. */
  readonly maxDepth?: number | undefined;
}

/** Reads exactly one expression, or throws a `KqmlError`. */
export function parseExpression(text: string, options?: ParseOptions): Expression {
  return new Parser(text, options).read(true);
}

/** Throws what `parseExpression` would, without the cost of a tree. */
export function checkExpression(text: string, options?: ParseOptions): void {
  new Parser(text, options).read(false);
}

/** A list that has not closed yet, or a mark that waits for its expression. */
type Open = Expression[] | Quotation['quote'];

/** Stands for every list when no tree is built. Nothing is ever added to it. */
const UNBUILT: Expression[] = [];

/** Reads one text, once. It keeps its own stack, so no depth can overflow the call stack. */
export class Parser {
  readonly #text: string;
  readonly #maxDepth: number;
  #start = 0;
  #end = 0;
  #isAsPrinted = true;
  /** The first string that runs into a word, as one does that has taken the next one's quote for its end. */
  #suspectString: number | undefined;

  constructor(text: string, options?: ParseOptions) {
    this.#text = text;
    this.#maxDepth = options?.maxDepth ?? DEFAULT_MAX_DEPTH;
  }

  /** The text that was read, if it is just what `print` would give. This spares a relay printing. */
  get printed(): string | undefined {
    return this.#isAsPrinted ? this.#text.slice(this.#start, this.#end) : undefined;
  }

  /** @param omitAfter A list that follows this word, in the outermost list, is left empty. */
  read(build: boolean, omitAfter?: string): Expression {
    const value = this.#readFrom(0, build, omitAfter);
    const rest = skipPadding(this.#text, this.#end);
    if (rest < this.#text.length) this.#fail(faults.TRAILING_TEXT, rest);
    return value;
  }

  /** Where an element of the list that was read begins. It reads again, so it is for failures only. */
  startOfElement(index: number): number {
    let at = this.#start + 1;
    for (let passed = 0; passed < index; passed++, at = this.#end) this.#readFrom(at, false);
    return skipPadding(this.#text, at);
  }

  #readFrom(from: number, wantsTree: boolean, omitAfter?: string): Expression {
    let build = wantsTree;
    const text = this.#text;
    const { length } = text;
    const outer: (Open | undefined)[] = [];
    let open: Open | undefined;
    let backquotes = 0;
    let followsElement = false;
    let at = (this.#start = skipPadding(text, from));
    if (at === length) this.#fail(faults.NO_EXPRESSION, at);

    while (at < length) {
      let code = text.charCodeAt(at);
      const isSpaced = code === SPACE && at + 1 < length;
      if (isSpaced) code = text.charCodeAt(++at);
      if (isSpaced !== (followsElement && code !== CLOSE)) this.#isAsPrinted = false;

      let value: Expression = UNBUILT;
      if (code === OPEN) {
        if (outer.push(open) > this.#maxDepth) this.#fail(faults.tooDeep(this.#maxDepth), at);
        if (omitAfter && outer.length === 2 && sameWord(open!.at(-1), omitAfter)) build = false;
        open = build ? [] : UNBUILT;
        followsElement = false;
        at++;
        continue;
      } else if (code === CLOSE) {
        if (open === undefined) this.#fail(faults.STRAY_CLOSE, at);
        if (typeof open === 'string') this.#fail(faults.EMPTY_QUOTATION, at);
        value = open;
        open = outer.pop();
        if (outer.length === 1) build = wantsTree;
        at++;
      } else if (code === DOUBLE_QUOTE) {
        const end = this.#endOfString(at + 1);
        if (build) value = { string: removeEscapes(text.slice(at + 1, end - 1)) };
        if (end < length && continuesWord(text.charCodeAt(end))) this.#suspectString ??= at;
        at = end;
      } else if (code === HASH) {
        const start = this.#endOfCount(at + 1);
        at = this.#skipCodePoints(at, start);
        if (build) value = { string: text.slice(start, at) };
        this.#isAsPrinted = false;
      } else if (code === QUOTE || code === BACKQUOTE || code === COMMA) {
        if (code === COMMA && backquotes === 0) this.#fail(faults.STRAY_COMMA, at);
        if (outer.push(open) > this.#maxDepth) this.#fail(faults.tooDeep(this.#maxDepth), at);
        if (code === BACKQUOTE) backquotes++;
        open = text[at++] as Quotation['quote'];
        followsElement = false;
        continue;
      } else if (isPadding(code)) {
        this.#isAsPrinted = false;
        at++;
        continue;
      } else {
        const end = this.#endOfWord(at);
        if (build) value = text.slice(at, end);
        at = end;
      }

      for (; typeof open === 'string'; open = outer.pop()) {
        if (open === '`') backquotes--;
        if (build) value = { quote: open, of: value };
      }
      if (open === undefined) {
        this.#end = at;
        return value;
      }
      if (build) open.push(value);
      followsElement = true;
    }
    if (typeof open === 'string') this.#failUnfinished();
    this.#failUnfinished(faults.MISSING_CLOSE, placeOfMissingClose(text));
  }

  #endOfWord(at: number): number {
    const end = endOfWord(this.#text, at);
    if (end < 0) this.#failUnfinished('a bar is not closed', at);
    const next = end < this.#text.length ? this.#text.charCodeAt(end) : SPACE;
    if (next === QUOTE || next === BACKQUOTE) this.#fail(faults.QUOTE_IN_WORD, end);
    return end;
  }

  #endOfString(start: number): number {
    const text = this.#text;
    for (let at = start; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === DOUBLE_QUOTE) return at + 1;
      if (code === BACKSLASH && ++at < text.length) {
        const escaped = text.charCodeAt(at);
        if (escaped !== DOUBLE_QUOTE && escaped !== BACKSLASH) this.#isAsPrinted = false;
      }
    }
    this.#failUnfinished('a quotation mark is not closed', this.#suspectString ?? start - 1);
  }

  /** Passes the digits and the quote of a counted string. */
  #endOfCount(start: number): number {
    const text = this.#text;
    let at = start;
    while (at < text.length && isDigit(text.charCodeAt(at))) at++;
    if (at === text.length) this.#failUnfinished();
    if (at === start || text.charCodeAt(at) !== DOUBLE_QUOTE) this.#fail(faults.BAD_HASH, at);
    return at + 1;
  }

  #skipCodePoints(hash: number, at: number): number {
    for (let count = Number(this.#text.slice(hash + 1, at - 1)); count > 0; count--) {
      if (at >= this.#text.length) this.#failUnfinished('a string is shorter than its count', hash);
      at = nextCodePoint(this.#text, at);
    }
    return at;
  }

  #failUnfinished(hint?: string, at = this.#start): never {
    this.#fail(faults.unfinished('expression', hint), at);
  }

  #fail(fault: Fault, at: number): never {
    throw toError(fault, positionIn(this.#text, at));
  }
}

function removeEscapes(body: string): string {
  let result = '';
  let from = 0;
  for (let at = body.indexOf('\\'); at >= 0; at = body.indexOf('\\', at + 2)) {
    result += body.slice(from, at);
    from = at + 1;
  }
  return from === 0 ? body : result + body.slice(from);
}
