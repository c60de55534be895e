import { brand } from '@entente/brand';
import { BYTE_ORDER_MARK, LINE_FEED, nextCodePoint } from './characters.js';

export interface Position {
  readonly line: number;
  readonly column: number;
}

/** What is wrong, before it is known where. */
export interface Fault {
  readonly kind: 'malformed' | 'unfinished' | 'limit' | 'encoding';
  readonly reason: string;
  /** What was probably typed wrong, where the reason does not say. */
  readonly hint?: string | undefined;
}

/**
 * Why some input is not KQML. Only after `unfinished` could more input have helped.
 *
 * Lines and columns start at 1 and count code points over the whole text or stream. An error about
 * a value that was built rather than read is at line 1, column 1.
 */
export class KqmlError extends Error {
  override readonly name: string = 'KqmlError';
  readonly kind: Fault['kind'];
  /** The message without the hint and the position. */
  readonly reason: string;
  readonly hint: string | undefined;
  readonly line: number;
  readonly column: number;

  constructor(kind: Fault['kind'], reason: string, line = 1, column = 1, hint?: string) {
    super(`${reason}${hint ? ` (${hint})` : ''} at line ${line}, column ${column}`);
    this.kind = kind;
    this.reason = reason;
    this.hint = hint;
    this.line = line;
    this.column = column;
  }
}
brand(KqmlError, 'KqmlError');

export function toError(fault: Fault, position?: Position): KqmlError {
  return new KqmlError(fault.kind, fault.reason, position?.line, position?.column, fault.hint);
}

/** A position within some text, counted instead from where that text began. */
export function shifted({ line, column }: Position, start: Position): Position {
  return { line: start.line + line - 1, column: line === 1 ? start.column + column - 1 : column };
}

/** Positions are worked out only after a failure, so that parsing need not track them. */
export function positionIn(text: string, index: number): Position {
  let line = 1;
  let column = 1;
  const start = text.charCodeAt(0) === BYTE_ORDER_MARK ? 1 : 0;
  for (let at = start; at < index; at = nextCodePoint(text, at)) {
    if (text.charCodeAt(at) === LINE_FEED) {
      line++;
      column = 1;
    } else {
      column++;
    }
  }
  return { line, column };
}
