import { countCodePoints } from './characters.js';
import { isList, isString, type Expression } from './expression.js';
import { print } from './print.js';

export interface Field {
  /** The keyword as spelled, with its colon. */
  readonly name: string;
  readonly value: Expression;
  readonly type: 'word' | 'string' | 'list' | 'quotation';
  /** In code points: of a string's contents, or of any other value as printed. */
  readonly length: number;
}

export function toField(name: string, value: Expression): Field {
  const length = countCodePoints(isString(value) ? value.string : print(value));
  return { name, value, type: typeOf(value), length };
}

function typeOf(value: Expression): Field['type'] {
  if (typeof value === 'string') return 'word';
  if (isList(value)) return 'list';
  return isString(value) ? 'string' : 'quotation';
}

/** Pads no further than this, so that one huge name does not widen every row. */
const MAX_NAME_WIDTH = 40;

export function tabulate(fields: readonly Field[]): string {
  const widest = fields.reduce((width, { name }) => Math.max(width, name.length), 'field'.length);
  const nameWidth = Math.min(widest, MAX_NAME_WIDTH);
  const row = (name: string, type: string, length: string, value: string): string =>
    [name.padEnd(nameWidth), type.padEnd('quotation'.length), length.padStart(6), value].join('  ');
  return [
    row('field', 'type', 'length', 'value'),
    ...fields.map(({ name, type, length, value }) => row(name, type, `${length}`, print(value))),
  ].join('\n');
}
