import * as characters from './characters.js';
import * as faults from './faults.js';
import type { Fault } from './kqml-error.js';

const { BACKQUOTE, BACKSLASH, BAR, CLOSE, COMMA, DOUBLE_QUOTE, HASH, OPEN, QUOTE } = characters;
const { LINE_FEED, ZERO, continuesWord, isDigit, isPadding } = characters;

type State =
  | 'outside' // between top-level items
  | 'gap' // inside an item, where an element could begin
  | 'word'
  | 'word-escape'
  | 'bars'
  | 'bars-escape'
  | 'string'
  | 'string-escape'
  | 'hash'
  | 'count'
  | 'counted';

/** What a character did: began a message, ended a sound one, spoiled the item, or none of these. */
type Step = 'begin' | 'end' | Fault | undefined;

/**
 * Finds where top-level items begin and end in a stream of code points, keeping none of them.
 *
 * It knows the syntax so that a fault shows as soon as it is written. After one it goes on
 * balancing parentheses, strings and bars, so that nothing inside the bad item passes for a message.
 */
export class Framer {
  readonly #maxDepth: number;
  readonly #maxBytes: number;
  #state: State = 'outside';
  #lists = 0;
  /** For each quotation still open, the number of lists around it. */
  readonly #quotations: number[] = [];
  /** The index in `#quotations` of the outermost backquote. */
  #backquote = Infinity;
  #count = 0;
  #isSound = false;
  /** Set by a fault until the next message or top-level line, so a line of prose is one error. */
  #isQuiet = false;

  constructor(maxDepth: number, maxBytes: number) {
    this.#maxDepth = maxDepth;
    this.#maxBytes = maxBytes;
  }

  get isInItem(): boolean {
    return this.#state !== 'outside';
  }

  /** Whether the item in hand is a message with no fault so far. */
  get isSound(): boolean {
    return this.#isSound;
  }

  /** Gives up on the item in hand. Returns the fault, unless one was reported already. */
  reject(fault: Fault): Fault | undefined {
    if (this.#isQuiet) return undefined;
    this.#isQuiet = true;
    this.#isSound = false;
    this.#quotations.length = 0;
    this.#backquote = Infinity;
    return fault;
  }

  /** Passes the ASCII bytes, all on one line, for which `take` would have nothing to do. */
  skipRun(bytes: Uint8Array, at: number): number {
    const { length } = bytes;
    if (this.#state === 'word') {
      for (; at < length; at++) {
        const byte = bytes[at] as number;
        if (byte >= 128 || !continuesWord(byte)) break;
      }
    } else if (this.#state === 'string') {
      for (; at < length; at++) {
        const byte = bytes[at] as number;
        if (byte >= 128 || byte === DOUBLE_QUOTE || byte === BACKSLASH || byte === LINE_FEED) break;
      }
    }
    return at;
  }

  take(code: number): Step {
    switch (this.#state) {
      case 'gap':
        return this.#takeInGap(code);
      case 'word':
        return this.#takeInWord(code);
      case 'outside':
        return this.#takeOutside(code);
      case 'hash':
      case 'count':
        return this.#takeInCount(code);
      case 'string':
        if (code === BACKSLASH) this.#state = 'string-escape';
        else if (code === DOUBLE_QUOTE) this.#endElement();
        break;
      case 'bars':
        if (code === BACKSLASH) this.#state = 'bars-escape';
        else if (code === BAR) this.#state = 'word';
        break;
      case 'counted':
        if (--this.#count === 0) this.#endElement();
        break;
      case 'string-escape':
        this.#state = 'string';
        break;
      case 'bars-escape':
        this.#state = 'bars';
        break;
      case 'word-escape':
        this.#state = 'word';
        break;
    }
    return undefined;
  }

  #takeOutside(code: number): Step {
    if (code === LINE_FEED) this.#isQuiet = false;
    if (isPadding(code)) return undefined;
    this.#state = 'gap';
    if (code === OPEN) {
      this.#isSound = true;
      this.#isQuiet = false;
      return this.#takeInGap(code) ?? 'begin';
    }
    const fault = this.reject(code === CLOSE ? faults.STRAY_CLOSE : faults.NOT_A_MESSAGE);
    this.#takeInGap(code);
    return fault;
  }

  #takeInGap(code: number): Step {
    switch (code) {
      case OPEN:
        this.#lists++;
        return this.#checkDepth();
      case CLOSE:
        return this.#closeList();
      case QUOTE:
      case BACKQUOTE:
      case COMMA:
        return this.#openQuotation(code);
      case DOUBLE_QUOTE:
        this.#state = 'string';
        break;
      case BAR:
        this.#state = 'bars';
        break;
      case HASH:
        this.#state = 'hash';
        this.#count = 0;
        break;
      default:
        if (!isPadding(code)) this.#state = 'word';
    }
    return undefined;
  }

  #takeInWord(code: number): Step {
    if (continuesWord(code)) return undefined;
    if (code === QUOTE || code === BACKQUOTE) return this.reject(faults.QUOTE_IN_WORD);
    // At the top level, what touches a stray word belongs to it: `#(ping)` and `f(ping)` are junk.
    if (code === BAR || (this.#lists === 0 && !isPadding(code))) this.#state = 'gap';
    else this.#endElement();
    return this.#state === 'gap' ? this.#takeInGap(code) : this.#takeOutside(code);
  }

  #takeInCount(code: number): Step {
    if (isDigit(code)) {
      this.#state = 'count';
      this.#count = this.#count * 10 + (code - ZERO);
      return undefined;
    }
    if (code === DOUBLE_QUOTE && this.#state === 'count') {
      if (this.#count === 0) this.#endElement();
      else this.#state = 'counted';
      if (this.#count <= this.#maxBytes) return undefined;
      return this.reject(faults.tooLarge(this.#maxBytes));
    }
    const fault = this.reject(faults.BAD_HASH);
    // Lisp writes characters as `#\)`, and that parenthesis closes nothing.
    this.#state = code === BACKSLASH ? 'word-escape' : 'word';
    if (code !== BACKSLASH) this.#takeInWord(code);
    return fault;
  }

  #openQuotation(mark: number): Step {
    if (!this.#isSound) return undefined;
    if (mark === COMMA && this.#backquote === Infinity) return this.reject(faults.STRAY_COMMA);
    if (mark === BACKQUOTE) this.#backquote = Math.min(this.#backquote, this.#quotations.length);
    this.#quotations.push(this.#lists);
    return this.#checkDepth();
  }

  #closeList(): Step {
    const fault = this.#isQuoting() ? this.reject(faults.EMPTY_QUOTATION) : undefined;
    if (this.#lists > 0) this.#lists--;
    this.#endElement();
    if (this.#lists > 0 || !this.#isSound) return fault;
    this.#isSound = false;
    return 'end';
  }

  #endElement(): void {
    this.#state = this.#lists === 0 ? 'outside' : 'gap';
    while (this.#isQuoting()) {
      this.#quotations.pop();
      if (this.#quotations.length === this.#backquote) this.#backquote = Infinity;
    }
  }

  /** Whether the innermost thing still open is a quotation. */
  #isQuoting(): boolean {
    return this.#quotations.length > 0 && this.#quotations.at(-1) === this.#lists;
  }

  #checkDepth(): Step {
    const isTooDeep = this.#isSound && this.#lists + this.#quotations.length > this.#maxDepth;
    return isTooDeep ? this.reject(faults.tooDeep(this.#maxDepth)) : undefined;
  }
}
