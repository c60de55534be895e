import { kqmlValue, textValue, type Value } from '@entente/contracts';
import { KqmlMessage } from '@entente/kqml';
import { Kqml } from './kqml-value.js';

export type ContentType = 'text' | 'json' | 'bytes' | 'kqml' | 'none';

/** A string is text, a Uint8Array is bytes, the result of `kqml` is KQML, and the rest is JSON. */
export function toValue(content: unknown): Value | null {
  if (typeof content === 'string') return textValue(content);
  if (content === undefined) return null;
  if (content instanceof Kqml || content instanceof KqmlMessage)
    return kqmlValue(content.toString());
  // Copied, since it is read later, and again if it has to be resent.
  if (content instanceof Uint8Array) return { data: Buffer.from(content), bare: false };
  const json = JSON.stringify(content) as string | undefined;
  if (json === undefined) throw new TypeError(`a ${typeof content} cannot be sent as content`);
  // JSON has no form for a Map, a Promise, an ArrayBuffer and the like, and leaves them empty.
  const kind = json === '{}' ? Object.prototype.toString.call(content).slice(8, -1) : 'Object';
  if (kind !== 'Object')
    throw new TypeError(`this ${kind} would arrive as {}; send plain data or a Uint8Array`);
  return { json, bare: false };
}

export function fromValue(value: Value | null): unknown {
  if (value?.kqml !== undefined) return new Kqml(value.kqml);
  if (value?.json !== undefined) return JSON.parse(value.json);
  return value?.text ?? value?.data;
}

export function typeOfValue(value: Value | null): ContentType {
  if (value?.text !== undefined) return 'text';
  if (value?.json !== undefined) return 'json';
  if (value?.kqml !== undefined) return 'kqml';
  return value?.data === undefined ? 'none' : 'bytes';
}
