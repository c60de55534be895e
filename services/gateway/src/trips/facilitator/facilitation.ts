// What TRIPS's Facilitator never did, and the directory's facilitator does.
import { isPlatformName, type Envelope } from '@entente/contracts';
import { isList, sameWord, type KqmlMessage } from '@entente/kqml';

const FACILITATION = new Set([
  ...['advertise', 'unadvertise', 'forward', 'transport-address'],
  ...['recommend', 'broker', 'recruit'].flatMap((verb) => [`${verb}-one`, `${verb}-all`]),
  // Not `unsubscribe`, which would seem to end a TRIPS subscription.
  ...['monitor', 'discard'],
]);

const BROKERED_LABEL = /^broker-[\da-f]{24}-\d+$/i;

/** Whether the message goes to the facilitator's mailbox, like mail for any other agent. */
export function isForMailbox(message: KqmlMessage, { receiver, inReplyTo }: Envelope): boolean {
  if (!isPlatformName(receiver)) return false;
  if (FACILITATION.has(message.performative.toLowerCase())) return true;
  return message.is('subscribe') ? isAboutAdvertisements(message) : BROKERED_LABEL.test(inReplyTo);
}

/** With `&key`, a dot or a `*`, it is a TRIPS pattern for other modules' messages, as it always was. */
function isAboutAdvertisements(subscribe: KqmlMessage): boolean {
  const content = subscribe.get(':content');
  if (!isList(content) || !sameWord(content[0], 'advertise')) return false;
  return (
    content.length === 1 ||
    (content.length === 3 && sameWord(content[1], ':content') && content[2] !== '*')
  );
}
