import { createHash } from 'node:crypto';

/** A key of fixed length, whatever the text holds. */
export function digest(text: string): string {
  return createHash('sha256').update(`facilitator ${text}`).digest('base64url');
}
