import { nameKey } from '@entente/contracts';
import type { Peer } from './peer.js';

/** Node would write only the low byte of these, which may even be a quote. */
const BEYOND_LATIN1 = /[\u{100}-\u{10ffff}]/u;

export function canWrite({ context }: Peer, text: string): boolean {
  return context.settings.kqmlCharset === 'utf8' || !BEYOND_LATIN1.test(text);
}

/** For our own comments, which are better approximated than lost. */
export function writable(peer: Peer, text: string): string {
  if (canWrite(peer, text)) return text;
  const codeOf = (character: string): string =>
    `U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}`;
  return text.replace(new RegExp(BEYOND_LATIN1, 'gu'), codeOf);
}

/** A module's name as TRIPS writes it: in upper case, where the charset has the capitals. */
export function tripsName(peer: Peer, name: string): string {
  const upper = nameKey(name);
  return canWrite(peer, upper) ? upper : name;
}
