import { Buffer, isUtf8 } from 'node:buffer';

/** What means something to CASA's URL syntax or to its message reader. */
const RESERVED = /[%/@:#?"'()\\\s\p{Cc}]/gu;

/** The escapes of one UTF-8 sequence, so that a bad one does not spoil its neighbours. */
const ESCAPED_CHARACTER =
  /%[0-7][\da-f]|%[cd][\da-f]%[89ab][\da-f]|%e[\da-f](?:%[89ab][\da-f]){2}|%f[0-4](?:%[89ab][\da-f]){3}/gi;

/**
 * Percent-encodes an agent's name to be the last segment of a URL that is also a safe value.
 * The empty name stays empty, which a URL reads as having no name.
 */
export function encodeSegment(name: string): string {
  return name.replace(RESERVED, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

/** The inverse of `encodeSegment`. CASA allows a bare `%`, so a malformed escape stays as it is. */
export function decodeSegment(segment: string): string {
  return segment.replace(ESCAPED_CHARACTER, (escapes) => {
    const bytes = Buffer.from(escapes.replaceAll('%', ''), 'hex');
    return isUtf8(bytes) ? bytes.toString() : escapes;
  });
}
