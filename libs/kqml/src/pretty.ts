import { isList, type Expression } from './expression.js';
import { print } from './print.js';
import { isKeyword } from './word.js';

const WIDTH = 80;
const INDENT = '  ';

/** Deeper lists stay on one line: indenting them would not help, and the recursion must end. */
const MAX_INDENT_LEVELS = 20;

/** Writes a message with one field on each line, breaking only the lists that do not fit. */
export function prettyPrint(elements: readonly Expression[]): string {
  return breakList(elements, 1);
}

function breakList(list: readonly Expression[], level: number): string {
  const indent = INDENT.repeat(level);
  const lines: string[] = [];
  for (let at = 0; at < list.length; at++) {
    const item = list[at] as Expression;
    const label = at > 0 && isKeyword(item) && at + 1 < list.length ? `${item} ` : '';
    const value = label === '' ? item : (list[++at] as Expression);
    lines.push(label + layOut(value, level, WIDTH - indent.length - label.length));
  }
  return `(${lines.join(`\n${indent}`)})`;
}

function layOut(value: Expression, level: number, room: number): string {
  const flat = print(value);
  const staysFlat = flat.length <= room || level >= MAX_INDENT_LEVELS;
  return staysFlat || !isList(value) ? flat : breakList(value, level + 1);
}
