import type { KqmlMessage } from '@entente/kqml';
import type { Link } from '../net/link.js';
import { isRegistration, nameIn, verbOf } from './messages.js';
import type { Registry } from './registry.js';

/** A connection is a Companions agent's if it opens with a registration, or as a registered agent. */
export function recognises(
  registry: Registry,
  first: KqmlMessage,
  link: Link,
  isGuest: boolean,
): boolean | Promise<boolean> {
  if (isRegistration(first)) return true;
  const sender = nameIn(first, ':sender');
  if (!sender || verbOf(first) === 'register') return false;
  // On their usual port, an unknown sender's registration may be on its way through another replica.
  const found = registry.senderAt(sender, link.remoteAddress, isGuest);
  return found instanceof Promise ? found.then(Boolean, () => false) : found !== undefined;
}
