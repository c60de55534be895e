import { createHash, timingSafeEqual } from 'node:crypto';

/** "ready-fulfilled" for COMMITMENT_STATE_READY_FULFILLED. One from a newer platform is a number. */
export function enumWord(constant: string | number, prefix: string): string {
  return String(constant).replace(prefix, '').toLowerCase().replaceAll('_', '-');
}

/** The inverse of `enumWord`. */
export function enumConstant<Constant extends string>(word: string, prefix: string): Constant {
  return (prefix + word.toUpperCase().replaceAll('-', '_')) as Constant;
}

/** A key of fixed length, whatever the text holds. Many are stored, so it must never change. */
export function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url');
}

/** The time that it takes tells nothing of either. */
export function isSameSecret(one: string, other: string): boolean {
  return timingSafeEqual(Buffer.from(hashOf(one)), Buffer.from(hashOf(other)));
}
