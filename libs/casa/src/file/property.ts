import { CasaError } from '../casa-error.js';
import { parseJavaNumber, printJavaNumber } from '../java.js';
import type { Element } from './property-xml.js';

/** A value with its Java type. */
export type CasaProperty =
  | { type: 'boolean'; value: boolean }
  | { type: 'String'; value: string }
  | { type: 'int' | 'float' | 'double'; value: number }
  | { type: 'long'; value: bigint };

const WHOLE_NUMBER = /^[+-]?\d{1,40}$/;
/** Java would read any other text as false, and so hide a slip. */
const BOOLEANS = new Map(Object.entries({ true: true, false: false }));
const BITS = { int: 32, long: 64 };
const HELD_AS = {
  boolean: 'boolean',
  String: 'string',
  int: 'number',
  float: 'number',
  double: 'number',
  long: 'bigint',
};

/** Undefined for a type that CASA does not know either. */
export function readProperty(key: string, { type, text }: Element): CasaProperty | undefined {
  const checked = <T>(value: T | undefined): T => {
    if (value !== undefined) return value;
    const found = JSON.stringify(text.slice(0, 100));
    throw new CasaError('malformed', `the property "${key}" holds ${found}, which is no ${type}`);
  };
  switch (type) {
    case 'String':
      return { type, value: text };
    case 'boolean':
      return { type, value: checked(BOOLEANS.get(text.toLowerCase())) };
    case 'int':
      return { type, value: Number(checked(parseWhole(text, type))) };
    case 'long':
      return { type, value: checked(parseWhole(text, type)) };
    case 'float':
    case 'double':
      return { type, value: checked(parseJavaNumber(text)) };
    default:
      return undefined;
  }
}

export function spellProperty(key: string, { type, value }: CasaProperty): Element {
  const isWhole = type === 'int' || type === 'long';
  if (typeof value !== HELD_AS[type] || (isWhole && parseWhole(`${value}`, type) === undefined))
    throw new CasaError(
      'unwritable',
      `cannot write the property ${JSON.stringify(key)}: the ${typeof value} ${value} is no ${type}`,
    );
  const isReal = type === 'float' || type === 'double';
  return { type, text: isReal ? printJavaNumber(value, type) : String(value) };
}

function parseWhole(text: string, type: keyof typeof BITS): bigint | undefined {
  if (!WHOLE_NUMBER.test(text)) return undefined;
  const value = BigInt(text);
  return BigInt.asIntN(BITS[type], value) === value ? value : undefined;
}
