import { isBoxedPrimitive, isDate } from 'node:util/types';
import { kqmlValue, pathStep, textValue, type Value } from '@entente/contracts';
import { KqmlMessage } from '@entente/kqml';
import { checkText, described, isRecord } from '../checks.js';
import { Kqml } from './kqml-value.js';

export type ContentType = 'text' | 'json' | 'bytes' | 'kqml' | 'none';

/** A string is text, a Uint8Array is bytes, the result of `kqml` is KQML, and the rest is JSON. */
export function toValue(content: unknown, name = 'content'): Value | null {
  if (typeof content === 'string') return textValue(checkText(name, content));
  if (content === undefined) return null;
  if (content instanceof Kqml || content instanceof KqmlMessage)
    return kqmlValue(checkText(name, content.toString()));
  // Copied, since it is read later, and again if it has to be resent.
  if (content instanceof Uint8Array) return { data: Buffer.from(content), bare: false };
  return { json: toJson(name, content), bare: false };
}

export function fromValue(
  value: Value | null,
  readJson: (json: string) => unknown = JSON.parse,
): unknown {
  if (value?.kqml !== undefined) return new Kqml(value.kqml);
  if (value?.json !== undefined) return readJson(value.json);
  return value?.text ?? value?.data;
}

export function typeOfValue(value: Value | null): ContentType {
  if (value?.text !== undefined) return 'text';
  if (value?.json !== undefined) return 'json';
  if (value?.kqml !== undefined) return 'kqml';
  return value?.data === undefined ? 'none' : 'bytes';
}

/** What JSON would do to a value, and the keys that lead to it. */
interface Loss {
  keys: (string | number)[];
  why: string;
}

/** `JSON.stringify`, except that it refuses what would arrive as something else, or not at all. */
export function toJson(name: string, value: unknown): string {
  const loss = findLoss(value, '', []);
  if (!loss) return JSON.stringify(value);
  throw new TypeError(`cannot send ${name}${loss.keys.map(pathStep).join('')}: ${loss.why}`);
}

/** The path is made only for a loss, since this runs for every message. */
function findLoss(
  given: unknown,
  key: string | number,
  ancestors: object[],
  mayBeAbsent = false,
): Loss | undefined {
  let value = given;
  if (hasToJson(given)) {
    if (isDate(given) && Number.isNaN(given.getTime()))
      return lost('this invalid Date would arrive as null');
    if (Buffer.isBuffer(given)) return undefined;
    value = given.toJSON(String(key));
  }
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return undefined;
    case 'number':
      return Number.isFinite(value) ? undefined : lost(`${value} would arrive as null`);
    case 'undefined':
      return mayBeAbsent ? undefined : lost('JSON has no undefined; use null');
    case 'bigint':
      return lost('JSON has no BigInt; send it as a string');
    case 'object':
      return value === null ? undefined : findLossInside(value, ancestors);
    default:
      return lost(`JSON has no ${typeof value}`);
  }
}

function findLossInside(value: object, ancestors: object[]): Loss | undefined {
  if (ancestors.includes(value)) return lost('it contains itself');
  ancestors.push(value);
  const loss = Array.isArray(value)
    ? findLossInArray(value, ancestors)
    : findLossInObject(value, ancestors);
  ancestors.pop();
  return loss;
}

function findLossInArray(array: unknown[], ancestors: object[]): Loss | undefined {
  if (array.length === 0 && Object.keys(array).length > 0)
    return lost('this array has only named properties, and would arrive as []');
  for (let index = 0; index < array.length; index++) {
    const loss = findLoss(array[index], index, ancestors);
    if (loss) return under(index, loss);
  }
  return undefined;
}

function findLossInObject(value: object, ancestors: object[]): Loss | undefined {
  if (!isRecord(value)) {
    if (isBoxedPrimitive(value)) return findLoss(value.valueOf(), '', ancestors);
    const fate = Object.keys(value).length === 0 ? 'as {}' : 'as a plain object';
    return lost(`${described(value)} would arrive ${fate}; send plain data`);
  }
  for (const key of Object.keys(value)) {
    const loss = findLoss(value[key], key, ancestors, true);
    if (loss) return under(key, loss);
  }
  for (const key of Object.getOwnPropertySymbols(value))
    if (Object.prototype.propertyIsEnumerable.call(value, key))
      return lost(`its property ${String(key)} would be left out`);
  return undefined;
}

function hasToJson(value: unknown): value is { toJSON(key: string): unknown } {
  if (typeof value === 'string' || typeof value === 'number') return false;
  return typeof (value as { toJSON?: unknown } | null | undefined)?.toJSON === 'function';
}

function lost(why: string): Loss {
  return { keys: [], why };
}

function under(key: string | number, loss: Loss): Loss {
  loss.keys.unshift(key);
  return loss;
}
