import type { CasaMessage } from '@entente/casa';
import { endpointOf } from '../format/addresses.js';
import { ADDRESS_KEYS } from '../format/lisp-addresses.js';
import type { Incoming } from '../inbound/local-request.js';

/** A protected agent's message, with the gateway's address wherever it gave its own. */
export function withoutOwnUrl({ message, connection, peer, sender }: Incoming): CasaMessage {
  const isOwn = (word: string): boolean =>
    new RegExp(`(?:^|[/@"])${endpointOf(sender).replaceAll('.', '\\.')}(?!\\d)`).test(word);
  let masked = message;
  for (const key of ADDRESS_KEYS) {
    const value = message.get(key);
    if (value && isOwn(value)) masked = masked.with(key, connection.urlFor(peer.name));
  }
  return masked;
}
