// Between a tool's arguments and results, and the messages of agents.
import { isUtf8 } from 'node:buffer';
import {
  checkExactNumbers,
  findParameter,
  invalid,
  kqmlValue,
  markLongNumbers,
  messageOf,
  partsOf,
  textValue,
  valueText,
  type Envelope,
  type Part,
  type Value,
} from '@entente/contracts';
import { checkExpression } from '@entente/kqml';
import { z } from 'zod';
import { clipped, type Piece } from './paging.js';

export const FORMATS = ['plain', 'kqml', 'base64'] as const;

const MAX_LABEL_LENGTH = 200;
const MAX_LINK_LENGTH = 8000;
const MAX_GIST_LENGTH = 500;

export function toValue(
  content: unknown,
  format: (typeof FORMATS)[number] = 'plain',
): Value | null {
  if (typeof content !== 'string') {
    if (format !== 'plain') throw invalid(`with the format "${format}", content must be a string`);
    checkExactNumbers(content, 'content');
    return content === undefined ? null : { json: JSON.stringify(content), bare: false };
  }
  if (/\p{Cs}/u.test(content))
    throw invalid('content holds half of a character (a lone surrogate)');
  if (format === 'plain') return textValue(content);
  if (format === 'base64') {
    if (!z.base64().safeParse(content).success) throw invalid('content is not Base64');
    return { data: Buffer.from(content, 'base64'), bare: false };
  }
  try {
    // The platform holds it to its own limit.
    checkExpression(content, { maxDepth: Infinity });
  } catch (error) {
    throw invalid(`content is not one KQML expression: ${messageOf(error)}`);
  }
  return kqmlValue(content);
}

/** @param base The start of its files' URIs, which only tell them apart. */
export function piecesOf(envelope: Envelope, base: string): Piece[] {
  return partsOf(envelope).map((part, index) => pieceOf(part, `${base}/${index}`));
}

function pieceOf(part: Part, base: string): Piece {
  const name = part.filename && clipped(part.filename, MAX_LABEL_LENGTH);
  const mediaType = part.mediaType && clipped(part.mediaType, MAX_LABEL_LENGTH);
  const uri = name ? `${base}/${encodeURIComponent(Buffer.from(name).toString())}` : base;
  if (part.url !== undefined) {
    const isLink = part.url.length <= MAX_LINK_LENGTH && URL.canParse(part.url);
    return isLink ? { link: part.url, name: name || 'file', mediaType } : { text: part.url };
  }
  if (!part.bytes) {
    const text = part.text ?? JSON.stringify(part.data);
    return name ? { text, uri, mediaType } : { text };
  }
  const bytes = Buffer.from(part.bytes.buffer, part.bytes.byteOffset, part.bytes.byteLength);
  // A model can read text, and not Base64.
  if (/^text\/|[/+](json|xml)\b/i.test(mediaType ?? '') && isUtf8(bytes))
    return { text: bytes.toString(), uri, mediaType };
  return { bytes, uri, mediaType: mediaType || 'application/octet-stream' };
}

/** The message's data, which is what a skill's schema describes, or else its only text. It is exact. */
export function plainValueOf(envelope: Envelope): unknown {
  const json = envelope.content?.json;
  if (json !== undefined) return markLongNumbers(json) === json ? JSON.parse(json) : undefined;
  const [part, ...others] = partsOf(envelope);
  return others.length > 0 || part?.filename ? undefined : part?.text;
}

export function commentOf(envelope: Envelope): string {
  return valueText(findParameter(envelope, 'comment'));
}

/** One line for a host to show while it waits. */
export function gistOf({ content }: Envelope): string {
  return content?.data ? 'a file' : clipped(valueText(content), MAX_GIST_LENGTH);
}
