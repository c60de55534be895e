// Cuts a message of any size into results that a host will take.
import type { ContentBlock } from '@modelcontextprotocol/server';

/** Hosts refuse a result of more than about 25,000 tokens, and text is sent in two forms. */
export const MAX_TEXT_LENGTH = 20_000;
/** In Base64 this is just under the 1 MiB at which hosts stop. */
export const MAX_FILE_BYTES = 720_000;
const MAX_BLOCKS = 50;

export interface FilePiece {
  bytes: Buffer;
  mediaType: string;
  uri: string;
}

/** Text with a URI is a file's. */
export type Piece =
  | { text: string; uri?: string; mediaType?: string | undefined }
  | { link: string; name: string; mediaType: string | undefined }
  | FilePiece;

export interface Page {
  blocks: ContentBlock[];
  /** Where the next page begins, if there is one. */
  next: number | undefined;
  total: number;
}

/** @param offset Counts through all the pieces: characters of text, bytes of files, and links. */
export function pageOf(pieces: Piece[], offset: number): Page {
  const total = pieces.reduce((sum, piece) => sum + sizeOf(piece), 0);
  const blocks: ContentBlock[] = [];
  const room = { text: MAX_TEXT_LENGTH, bytes: MAX_FILE_BYTES };
  let start = 0;
  for (const piece of pieces) {
    const size = sizeOf(piece);
    const from = Math.max(0, offset - start);
    if (from < size) {
      const to = blocks.length < MAX_BLOCKS ? take(piece, from, room, blocks) : from;
      if (to < size) return { blocks, next: start + to, total };
    }
    start += size;
  }
  return { blocks, next: undefined, total };
}

function sizeOf(piece: Piece): number {
  if ('text' in piece) return piece.text.length;
  return 'bytes' in piece ? Math.max(1, piece.bytes.length) : 1;
}

/** Adds as much of the piece as there is room for, and says how far that is. */
function take(
  piece: Piece,
  from: number,
  room: { text: number; bytes: number },
  blocks: ContentBlock[],
): number {
  if ('text' in piece) {
    const { uri, mediaType: mimeType } = piece;
    const text = startOf(piece.text.slice(from), room.text);
    room.text -= text.length;
    if (text && uri)
      blocks.push({ type: 'resource', resource: { uri, text, ...(mimeType && { mimeType }) } });
    else if (text) blocks.push({ type: 'text', text });
    return from + text.length;
  }
  if ('link' in piece) {
    if (piece.link.length > room.text && blocks.length > 0) return from;
    room.text = Math.max(0, room.text - piece.link.length);
    const { link: uri, name, mediaType: mimeType } = piece;
    blocks.push({ type: 'resource_link', uri, name, ...(mimeType && { mimeType }) });
    return 1;
  }
  // A file is of most use whole, so one that does not fit begins a page.
  if (piece.bytes.length - from > room.bytes && blocks.length > 0) return from;
  const to = Math.min(sizeOf(piece), from + room.bytes);
  room.bytes -= to - from;
  blocks.push(fileBlock(piece, from, to));
  return to;
}

function fileBlock(
  { bytes, mediaType: mimeType, uri }: FilePiece,
  from: number,
  to: number,
): ContentBlock {
  const data = bytes.toString('base64', from, to);
  if (from > 0 || to < bytes.length) {
    const part = { uri: `${uri}#bytes=${from}-${to - 1}`, mimeType: 'application/octet-stream' };
    return { type: 'resource', resource: { ...part, blob: data } };
  }
  if (/^image\//i.test(mimeType)) return { type: 'image', data, mimeType };
  if (/^audio\//i.test(mimeType)) return { type: 'audio', data, mimeType };
  return { type: 'resource', resource: { uri, mimeType, blob: data } };
}

export function textsOf({ blocks }: Page): string[] {
  const bodies = blocks.map((block) => (block.type === 'resource' ? block.resource : block));
  return bodies.flatMap((body) => ('text' in body ? body.text : []));
}

/** At most this much of the text, and no half of a character. */
function startOf(text: string, length: number): string {
  return text.length <= length ? text : text.slice(0, length).replace(/[\ud800-\udbff]$/, '');
}

export function clipped(text: string, length: number): string {
  return text.length <= length ? text : `${startOf(text, length - 1)}…`;
}
