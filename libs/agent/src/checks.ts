/// <reference lib="es2024.string" />
// What the SDK's calls do with their arguments, since the wire drops or converts a wrong one in silence.
import { isDate } from 'node:util/types';

/** The times that KQML's `:reply-by` can hold. A smaller number is more likely meant as a duration. */
const [MIN_TIME_MS, MAX_TIME_MS] = [10 ** 11, 10 ** 15 - 1];

/** Throws if the value will not do. It is never given `undefined`. */
export type Check = (name: string, value: unknown) => unknown;

/** One for each field, so that the compiler keeps them in step with the type. */
export type Checks<Fields> = Record<keyof Fields, Check>;

/**
 * Refuses an option that the call does not have, and a wrong value for one that it has.
 *
 * @example checkOptions('close', options, { graceMs: numberFrom(0, MAX_TIMER_MS) })
 */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options,
  checks: Checks<NoInfer<Options>>,
  noun: 'option' | 'field' = 'option',
): Options {
  if (!isRecord(options)) {
    const known = Object.keys(checks).join(', ');
    throw new TypeError(`${owner} takes its ${noun}s as { ${known} }, not ${described(options)}`);
  }
  for (const name in options) {
    if (!Object.hasOwn(checks, name))
      throw new TypeError(
        `${owner} has no ${noun} "${name}"; use ${Object.keys(checks).join(', ')}`,
      );
    if (options[name] !== undefined) (checks as Record<string, Check>)[name]!(name, options[name]);
  }
  return options;
}

export function checkRange(name: string, value: number, min: number, max: number): number {
  if (typeof value === 'number' && value >= min && value <= max) return Math.ceil(value);
  throw new RangeError(`${name} must be a number from ${min} to ${max}, not ${described(value)}`);
}

export function numberFrom(min: number, max: number): Check {
  return (name, value) => checkRange(name, value as number, min, max);
}

export function wholeNumberFrom(min: number, max: number): Check {
  return (name, value) => {
    if (checkRange(name, value as number, min, max) !== value)
      throw new RangeError(`${name} must be a whole number, not ${described(value)}`);
  };
}

export function checkText(name: string, value: unknown): string {
  if (typeof value !== 'string') throw wrongType(name, 'of type string', value);
  if (value.isWellFormed()) return value;
  throw new TypeError(`"${name}" has a lone surrogate, which UTF-8 would turn into other text`);
}

export function checkTime(name: string, value: unknown): void {
  const ms = isDate(value) ? value.getTime() : value;
  if (!(typeof ms === 'number' && ms >= MIN_TIME_MS && ms <= MAX_TIME_MS))
    throw wrongType(name, 'a time, such as new Date(Date.now() + 5000)', ms);
}

export function checkBoolean(name: string, value: unknown): void {
  if (typeof value !== 'boolean') throw wrongType(name, 'of type boolean', value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

export function checkSignal(name: string, value: unknown): void {
  if (kindOf(value) !== 'AbortSignal') throw wrongType(name, 'an AbortSignal', value);
}

export function checkRecord(name: string, value: unknown): void {
  if (!isRecord(value)) throw wrongType(name, 'an object with properties', value);
}

export function oneOf(...words: string[]): Check {
  return (name, value) => {
    if (!words.includes(value as string))
      throw wrongType(name, `one of ${words.join(', ')}`, value);
  };
}

export function arrayOf(check: Check): Check {
  return (name, value) => {
    if (!Array.isArray(value)) throw wrongType(name, 'an array', value);
    for (const [index, item] of value.entries()) check(`${name}[${index}]`, item);
  };
}

export function recordOf(check: Check): Check {
  return (name, value) => {
    checkRecord(name, value);
    for (const [key, item] of Object.entries(value as object))
      check(`${name}.${checkText(name, key)}`, item);
  };
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`"${name}" must be ${expected}, not ${described(value)}`);
}

/** Whether it keeps its data in properties of its own, unlike a Map or a class with private fields. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || prototype === null) return true;
  if (kindOf(value) !== 'Object') return false;
  // An object literal from another realm, such as a test runner's sandbox, has another prototype.
  if (Object.hasOwn(prototype, 'isPrototypeOf')) return true;
  return (
    Object.keys(value).length > 0 ||
    Reflect.ownKeys(prototype).every((key) => key === 'constructor')
  );
}

/** "Map" for a Map, and "Object" for an instance of the program's own class. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** For an error message. Text is not quoted, since it may be a token. */
export function described(value: unknown): string {
  if (value === null || ['undefined', 'number', 'boolean'].includes(typeof value))
    return String(value);
  if (typeof value !== 'object') return `this ${typeof value}`;
  const kind = kindOf(value);
  return `this ${(kind === 'Object' && value.constructor?.name) || kind}`;
}
