/**
 * - `malformed`: a message or an address breaks CASA's syntax.
 * - `limit`: a frame is longer than allowed, or the limit itself is unusable.
 * - `encoding`: a frame body is not UTF-8.
 * - `stray-bytes`: something other than a frame arrived between frames.
 * - `unwritable`: a value has no form that CASA could read.
 */
export type CasaErrorKind = 'malformed' | 'limit' | 'encoding' | 'stray-bytes' | 'unwritable';

/** Every failure of this library. The message names the cause. */
export class CasaError extends Error {
  override readonly name: string = 'CasaError';
  readonly kind: CasaErrorKind;

  constructor(kind: CasaErrorKind, message: string) {
    super(message);
    this.kind = kind;
  }
}
