import { kqmlValue, textValue, type Value } from '@entente/contracts';
import { KqmlMessage } from '@entente/kqml';
import { checkText } from '../checks.js';
import { toJson } from './json.js';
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
