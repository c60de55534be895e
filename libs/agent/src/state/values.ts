import type { PropertyValue } from '@entente/contracts';
import { checkText } from '../checks.js';

/** A property's value, with the type under which it is kept. */
export type Property =
  | { type: 'boolean'; value: boolean }
  | { type: 'string'; value: string }
  | { type: 'int' | 'float' | 'double'; value: number }
  | { type: 'long'; value: bigint };

/** A bare number is an `int` if it can be one, and otherwise a `double`. */
export type PropertyInput = Property | Property['value'];

/** Text is kept as UTF-8. */
export type NodeData = Uint8Array | string;

const HELD_AS = {
  boolean: 'boolean',
  string: 'string',
  int: 'number',
  float: 'number',
  double: 'number',
  long: 'bigint',
};

export function toProperty(input: PropertyInput): Property {
  if (typeof input === 'boolean') return { type: 'boolean', value: input };
  if (typeof input === 'string') return { type: 'string', value: input };
  if (typeof input === 'bigint') return { type: 'long', value: input };
  if (typeof input === 'number') return { type: isInt(input) ? 'int' : 'double', value: input };
  const { type, value } = input ?? {};
  if (typeof value !== HELD_AS[type] || (type === 'int' && !isInt(value)))
    throw new TypeError(
      "a property is a boolean, string, number or bigint, or one with a type that fits it, as in { type: 'double', value: 1 }",
    );
  if (type === 'float' && Number.isFinite(value) && !Number.isFinite(Math.fround(value)))
    throw new RangeError(`${value} does not fit in a float; use a double`);
  return type === 'float' ? { type, value: Math.fround(value) } : input;
}

export function toWire({ type, value }: Property): PropertyValue {
  if (type === 'string') checkText('value', value);
  if (type === 'long' && BigInt.asIntN(64, value) !== value)
    throw new RangeError(`${value} does not fit in the 64 bits of a long`);
  return { [`${type}Value`]: type === 'long' ? String(value) : value };
}

export function fromWire(wire: PropertyValue): Property {
  if (wire.longValue !== undefined) return { type: 'long', value: BigInt(wire.longValue) };
  const types = Object.keys(HELD_AS) as Property['type'][];
  const type = types.find((one) => wire[`${one}Value`] !== undefined)!;
  return { type, value: wire[`${type}Value`] } as Property;
}

export function toBytes(data: NodeData): Buffer {
  if (typeof data === 'string') return Buffer.from(checkText('data', data));
  // Copied, since it is read later, and again if it has to be resent.
  if (data instanceof Uint8Array) return Buffer.from(data);
  throw new TypeError('a node holds a string or a Uint8Array; use JSON.stringify for other values');
}

function isInt(value: number): boolean {
  return Object.is(value | 0, value);
}
