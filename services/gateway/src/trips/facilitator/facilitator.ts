// What the Facilitator does itself. Its refusals keep the original's wording.
import { isPlatformName, type Envelope } from '@entente/contracts';
import {
  isList,
  KqmlError,
  KqmlMessage,
  Pattern,
  print,
  sameWord,
  type Expression,
  type KqmlOutline,
} from '@entente/kqml';
import { Refusal } from '../../shared/refusals.js';
import { nativeName, readEnvelope, readName } from '../../spelling/spelling.js';
import { listContent, type Call, type ContentHandler } from './call.js';
import { REQUESTS, TELLS } from './contents.js';

export const IMPOSTOR = 'a module cannot send as facilitator';

const PERFORMATIVES = new Map<string, (call: Call) => Promise<void> | void>([
  ['register', register],
  ['unregister', (call) => call.module.unregister(nameIn(call))],
  ['subscribe', (call) => call.module.subscribe(new Pattern(listContent(call)))],
  ['broadcast', broadcast],
  ['tell', (call) => byContent(call, TELLS, 'tell', 'TELL: ')],
  ['request', (call) => byContent(call, REQUESTS, 'request', '')],
]);

/** Acted on without a `:receiver` too, as are status reports. */
const OVERHEARD = new Set(['register', 'unregister', 'subscribe', 'broadcast']);
const STATUS = /^\((module|component)-status[ )]/i;

export function concernsFacilitator(envelope: Envelope): boolean {
  const { receiver, performative, content } = envelope;
  if (receiver) return isPlatformName(receiver);
  if (!sameWord(performative, 'tell')) return OVERHEARD.has(performative.toLowerCase());
  return STATUS.test(content?.kqml ?? '');
}

export async function facilitate(call: Call): Promise<void> {
  const { performative } = call.message;
  const handler = PERFORMATIVES.get(performative.toLowerCase());
  if (!handler) throw new Refusal(`unknown performative: ${performative}`);
  await handler(call);
}

function byContent(
  call: Call,
  handlers: ReadonlyMap<string, ContentHandler>,
  verb: string,
  prefix: string,
): Promise<void> | void {
  const content = listContent(call);
  const [head] = content;
  if (typeof head !== 'string') throw new Refusal(`${prefix}car of :content is not a token`);
  const handler = handlers.get(head.toLowerCase());
  if (!handler) throw new Refusal(`unknown ${verb}: ${head}`);
  return handler(call, content);
}

async function register(call: Call): Promise<void> {
  const { module, outbox, message, envelope } = call;
  const given = message.get(':group') ?? [];
  const groups: readonly Expression[] = isList(given) ? given : [given];
  const words = groups.filter((group) => typeof group === 'string');
  const notGroups = await module.register(nameIn(call), words.map(readName));
  const others = groups.filter((group) => typeof group !== 'string');
  for (const group of [...notGroups.map(nativeName), ...others.map(print)])
    outbox.refuse(envelope, `not a group: ${group} (ignored)`);
}

function nameIn({ message }: Call): string {
  const verb = message.performative.toUpperCase();
  const name = message.get(':name');
  if (name === undefined) throw new Refusal(`${verb}: missing :name`);
  if (typeof name !== 'string') throw new Refusal(`${verb}: :name is not a token`);
  return readName(name);
}

async function broadcast(call: Call): Promise<void> {
  const { module, outbox } = call;
  const message = broadcastMessage(call);
  const envelope = readEnvelope(message);
  if (isPlatformName(envelope.sender)) throw new Refusal(IMPOSTOR);
  envelope.sender ||= module.sender;
  envelope.receiver = '';
  outbox.send(envelope, {
    ...module.sendOptionsFor(envelope),
    broadcast: true,
  });
  // The facilitator has a name, so it gets a copy. Nested broadcasts would multiply one message.
  if (message.is('broadcast')) return;
  await outbox.settled();
  try {
    await facilitate({ ...call, message, envelope });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    outbox.refuse(envelope, error.message);
  }
}

function broadcastMessage(call: Call): KqmlMessage {
  try {
    return KqmlMessage.from(listContent(call));
  } catch (error) {
    if (!(error instanceof KqmlError)) throw error;
    throw new Refusal(`bad content for broadcast: ${error.reason}`);
  }
}

/** What TRIPS's Facilitator never did, and the directory's facilitator does. */
const FACILITATION = new Set([
  ...['advertise', 'unadvertise', 'forward', 'transport-address'],
  ...['recommend', 'broker', 'recruit'].flatMap((verb) => [`${verb}-one`, `${verb}-all`]),
  // Not `unsubscribe`, which would seem to end a TRIPS subscription.
  ...['monitor', 'discard'],
]);

const BROKERED_LABEL = /^broker-[\da-f]{24}-\d+$/i;

/** Whether the message goes to the facilitator's mailbox, like mail for any other agent. */
export function isForMailbox(message: KqmlOutline, { receiver, inReplyTo }: Envelope): boolean {
  if (!isPlatformName(receiver)) return false;
  if (FACILITATION.has(message.performative.toLowerCase())) return true;
  return sameWord(message.performative, 'subscribe')
    ? isAboutAdvertisements(message.toMessage())
    : BROKERED_LABEL.test(inReplyTo);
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
