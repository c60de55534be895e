// A message of several parts, or of one with a file's name or a media type. Its main part is the
// content, so a reader that knows nothing of parts still gets that. The parameter `x-parts` lists
// them all in JSON, with bytes in Base64, and the main one without its body.
import { checkExpression } from '@entente/kqml';
import { invalid, overLimit } from './checks.js';
import { findParameter, kqmlValue, textValue } from './envelope.js';
import type { Envelope, Parameter, Value } from './generated/types.js';
import { isObject, markLongNumbers, unmarked } from './json.js';
import { messageOf } from './status-error.js';

interface Bodies {
  text: string;
  /** Any JSON value. */
  data: unknown;
  bytes: Uint8Array;
  /** Where a file is. The platform never fetches it. */
  url: string;
}

type OneOf<Fields> = {
  [Key in keyof Fields]: Pick<Fields, Key> & { [Other in Exclude<keyof Fields, Key>]?: undefined };
}[keyof Fields];

/** One of `text`, `data`, `bytes` and `url`. KQML is text of the media type `text/x-kqml`. */
export type Part = OneOf<Bodies> & {
  filename?: string | undefined;
  mediaType?: string | undefined;
  metadata?: Record<string, unknown> | undefined;
};

export type MessageBody = Pick<Envelope, 'content' | 'parameters'>;

export const KQML_MEDIA_TYPE = 'text/x-kqml';
const JSON_MEDIA_TYPE = 'application/json';
export const MAX_PARTS = 1000;
export const PARTS = 'x-parts';
const MESSAGE_ID = 'x-message-id';

/** On a reply that an A2A caller is to get as a message, with no task. */
export const BARE_MESSAGE: Parameter = { name: 'x-bare', value: kqmlValue('t') };

export function isBare(envelope: Envelope): boolean {
  return findParameter(envelope, BARE_MESSAGE.name) !== undefined;
}

export function messageIdParameter(messageId: string): Parameter {
  return { name: MESSAGE_ID, value: textValue(messageId) };
}

/** The id that an A2A agent gave its message. */
export function messageIdOf(envelope: Envelope): string | undefined {
  return findParameter(envelope, MESSAGE_ID)?.text;
}

/** The main part is the first with data, or else the first with text, or else the first with bytes. */
export function bodyOfParts(parts: readonly Part[]): MessageBody {
  if (parts.length > MAX_PARTS) throw overLimit(`a message may have ${MAX_PARTS} parts`);
  const main = (['data', 'text', 'bytes'] as const)
    .map((kind) => parts.findIndex((part) => part[kind] !== undefined))
    .find((index) => index >= 0);
  const content = main === undefined ? null : contentOf(parts[main]!);
  if (parts.length === 0 || (parts.length === 1 && content && isPlain(parts[0]!, content)))
    return { content, parameters: [] };
  const listed = parts.map(({ text, data, bytes, url, filename, mediaType, metadata }, index) => ({
    ...(index !== main && {
      text,
      data,
      url,
      bytes: bytes && Buffer.from(bytes).toString('base64'),
    }),
    ...{ filename, mediaType, metadata },
  }));
  const value = { json: JSON.stringify(listed), bare: false };
  return { content, parameters: [{ name: PARTS, value }] };
}

/** Anyone can write the parameter, so one that is no list of parts counts for nothing. */
export function partsOf(envelope: Envelope): Part[] {
  const main = envelope.content && partOf(envelope.content);
  const written = findParameter(envelope, PARTS)?.json ?? 'null';
  const marked = markLongNumbers(written);
  const listed: unknown = JSON.parse(marked);
  const isList = Array.isArray(listed) && listed.length <= MAX_PARTS && listed.every(isListed);
  // The content stands once, however it is listed, so no message grows by being read.
  if (!isList || listed.filter((one) => bodyCount(one) === 0).length !== (main ? 1 : 0))
    return main ? [main] : [];
  const parts = listed.map((one) => {
    if (bodyCount(one) === 0) return { ...main, ...one } as Part;
    return (
      one.bytes === undefined ? one : { ...one, bytes: Buffer.from(one.bytes, 'base64') }
    ) as Part;
  });
  return marked === written ? parts : parts.map(withExactNumbers);
}

/** For a part whose JSON was parsed with its long numbers marked. Data that has any becomes text. */
export function withExactNumbers(part: Part): Part {
  const metadata = unmarked(part.metadata, 'strings');
  if (metadata) part = { ...part, metadata: JSON.parse(metadata) as Part['metadata'] };
  const { data, ...rest } = part;
  const text = unmarked(data, 'numbers');
  return text ? ({ ...rest, text, mediaType: part.mediaType ?? JSON_MEDIA_TYPE } as Part) : part;
}

function contentOf({ text, data, bytes, mediaType = '' }: Part): Value {
  if (bytes) return { data: Buffer.from(bytes), bare: false };
  if (text === undefined) return { json: JSON.stringify(data), bare: false };
  if (mediaType.split(';')[0]!.trim().toLowerCase() !== KQML_MEDIA_TYPE) return textValue(text);
  try {
    // The transport holds it to its own limit.
    checkExpression(text, { maxDepth: Infinity });
  } catch (error) {
    throw invalid(`the ${KQML_MEDIA_TYPE} part is not one KQML expression: ${messageOf(error)}`);
  }
  return kqmlValue(text);
}

function partOf({ kqml, json, data, text = '' }: Value): Part {
  if (kqml !== undefined) return { text: kqml, mediaType: KQML_MEDIA_TYPE };
  if (json === undefined) return data ? { bytes: data } : { text };
  const isExact = markLongNumbers(json) === json;
  return isExact ? { data: JSON.parse(json) } : { text: json, mediaType: JSON_MEDIA_TYPE };
}

/** Whether the content says all that there is to say of it. */
function isPlain({ filename, mediaType, metadata }: Part, { kqml }: Value): boolean {
  return !filename && !metadata && (!mediaType || kqml !== undefined);
}

type Listed = Partial<Omit<Bodies, 'bytes'> & { bytes: string }>;

const TEXT_FIELDS = new Set(['text', 'bytes', 'url', 'filename', 'mediaType']);

function isListed(one: unknown): one is Listed {
  if (!isObject(one) || bodyCount(one) > 1) return false;
  return Object.entries(one).every(([field, value]) =>
    TEXT_FIELDS.has(field)
      ? typeof value === 'string'
      : field === 'data' || (field === 'metadata' && isObject(value)),
  );
}

function bodyCount({ text, data, bytes, url }: Listed): number {
  return [text, data, bytes, url].filter((body) => body !== undefined).length;
}
