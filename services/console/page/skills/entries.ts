// What is typed in a form, and the JSON that it stands for. An entry has the structure of the value,
// with a string for each field. A draft may be of an older schema, so any entry is taken.
import { isObject } from '@entente/contracts/json';
import type { InputIssue } from '../../src/task-views.js';
import { partOf, type Shape } from './shape.js';

export type Path = InputIssue['path'];

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;
const TYPED_NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)$/;

export const textIn = (entry: unknown): string => (typeof entry === 'string' ? entry : '');
export const itemsIn = (entry: unknown): unknown[] => (Array.isArray(entry) ? entry : []);

export function entryAt(entry: unknown, path: Path): unknown {
  return path.reduce(partOf, entry);
}

/** It is written as text, so that a number keeps every digit. Optional fields that are blank are left out. */
export function toJson(root: Shape, whole: unknown): { json: string; issues: InputIssue[] } {
  const issues: InputIssue[] = [];

  function write(shape: Shape, entry: unknown, path: Path): string {
    const fail = (message: string): string => {
      issues.push({ path, message });
      // What was typed is still there if the person goes on in JSON.
      return JSON.stringify(textIn(entry) || null);
    };
    const lines = (open: string, parts: string[], close: string): string => {
      const indent = `\n${'  '.repeat(path.length)}`;
      const body = parts.map((part) => `${indent}  ${part}`).join(',');
      return open + body + (body && indent) + close;
    };
    if (shape.kind === 'list') {
      const items = itemsIn(entry).map((item, index) => write(shape.item, item, [...path, index]));
      return lines('[', items, ']');
    }
    if (shape.kind === 'object') {
      const members = shape.fields.flatMap(({ name, shape: own, isRequired }) => {
        const part = partOf(entry, name);
        if (!isRequired && isBlank(own, part)) return [];
        return `${JSON.stringify(name)}: ${write(own, part, [...path, name])}`;
      });
      return lines('{', members, '}');
    }
    if (isBlank(shape, entry)) return fail('this is needed');
    if (shape.kind === 'text') return JSON.stringify(entry);
    const text = textIn(entry).trim();
    if (shape.kind === 'number') {
      if (JSON_NUMBER.test(text)) return text;
      return TYPED_NUMBER.test(text) ? tidied(text) : fail('this must be a number, such as 2.5');
    }
    try {
      JSON.parse(text);
      return text;
    } catch (error) {
      return fail(`this is not JSON: ${(error as Error).message}`);
    }
  }

  return { json: write(root, whole, []), issues };
}

/** From "+007." or ".5" to what JSON takes. */
function tidied(number: string): string {
  const [, sign, digits, fraction] = /^\+?(-?)0*(\d*)\.?(\d*)$/.exec(number)!;
  return `${sign}${digits || '0'}${fraction && `.${fraction}`}`;
}

function isBlank(shape: Shape, entry: unknown): boolean {
  if (shape.kind === 'list') return itemsIn(entry).length === 0;
  if (shape.kind === 'object')
    return shape.fields.every(({ name, shape: own }) => isBlank(own, partOf(entry, name)));
  return (shape.kind === 'text' ? textIn(entry) : textIn(entry).trim()) === '';
}

/** Undefined if the form would not give that value back. */
export function fromJson(root: Shape, json: string): { entry: unknown } | undefined {
  let fits = true;
  const misfit = (): undefined => void (fits = false);

  function read(shape: Shape, value: unknown, isRequired: boolean): unknown {
    // That is how `toJson` writes a field that is still to be filled in.
    if (value === null && isRequired && shape.kind !== 'choice') return undefined;
    const entry = entryFor(shape, value);
    return !isRequired && isBlank(shape, entry) ? misfit() : entry;
  }

  function entryFor(shape: Shape, value: unknown): unknown {
    const text = JSON.stringify(value, (_, part: unknown) =>
      Number.isInteger(part) && !Number.isSafeInteger(part) ? misfit() : part,
    );
    switch (shape.kind) {
      case 'json':
        return text;
      case 'text':
        // A field is blank for none, and drops carriage returns.
        return typeof value === 'string' && !/^$|\r/.test(value) ? value : misfit();
      case 'number':
        return typeof value === 'number' ? text : misfit();
      case 'choice':
        if (shape.options.some((one) => JSON.stringify(one) === text)) return text;
        return value === null ? undefined : misfit();
      case 'list':
        return Array.isArray(value) ? value.map((one) => read(shape.item, one, true)) : misfit();
      case 'object':
        if (!isObject(value)) return misfit();
        return Object.fromEntries(
          Object.entries(value).map(([name, part]) => {
            const field = shape.fields.find((one) => one.name === name);
            return [name, field ? read(field.shape, part, field.isRequired) : misfit()];
          }),
        );
    }
  }

  try {
    const entry = read(root, JSON.parse(json), true);
    return fits ? { entry } : undefined;
  } catch {
    return undefined;
  }
}
