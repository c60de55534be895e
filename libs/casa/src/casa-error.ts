/**
 * - `malformed`: a message, an address or a file breaks CASA's format.
 * - `limit`: a size, a position or a wait is out of range, or the limit itself is unusable.
 * - `encoding`: a frame body, or a file's properties, are not UTF-8.
 * - `stray-bytes`: something other than a frame arrived between frames.
 * - `unwritable`: a value has no form that CASA could read.
 * - `not-found`: there is no such file or node.
 * - `io`: the operating system could not read or write a file.
 */
export type CasaErrorKind =
  'malformed' | 'limit' | 'encoding' | 'stray-bytes' | 'unwritable' | 'not-found' | 'io';

/** Every failure of this library. The message names the cause. */
export class CasaError extends Error {
  override readonly name: string = 'CasaError';
  readonly kind: CasaErrorKind;

  constructor(kind: CasaErrorKind, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.kind = kind;
  }
}
