import { CasaError, type CasaMessage } from '@entente/casa';
import type { Received } from '@entente/client';
import {
  comesFrom,
  createEnvelope,
  isCopyOfQuestion,
  isPlatformName,
  nameKey,
  textValue,
  type Agent,
  type Mail,
} from '@entente/contracts';
import type { TransportAccess } from '../../shared/agents.js';
import { findCasaAgents } from '../agents/identity.js';
import { isUsedFor, type Peer, type Route } from '../agents/peer.js';
import { publicUrl, type UrlContext } from '../agents/public-url.js';
import { sleep, type CasaContext } from '../context.js';
import { domainOf, fromDomain, isDomainsOwn } from '../domains/groups.js';
import { answerCheck, mayCancel, withReceivers } from '../exchanges/entitlement.js';
import {
  isTooLarge,
  keyOf,
  prolonged,
  type Exchange,
  type Inbound,
  type Outbound,
} from '../exchanges/exchange.js';
import type { Exchanges } from '../exchanges/exchanges.js';
import { holdsLispAddress } from '../format/lisp-addresses.js';
import { printIn, type Markup } from '../format/markup.js';
import { AGREED_TO, agreement } from '../format/steps.js';
import { whyUnwritable } from '../format/values.js';
import { CASA } from '../settings.js';
import {
  asksBack,
  cancellation,
  exchangeFor,
  isCancellation,
  isEmptyReply,
  opening,
  response,
  writerOf,
} from './translate.js';

/** The head start for an `agree` that another replica writes, on another connection. */
const OTHER_REPLICA_LEAD_MS = 100;

export type PrepareContext = TransportAccess &
  UrlContext &
  Pick<CasaContext, 'clock' | 'replicaId'> & { exchanges: Exchanges };

/** One piece of mail, ready to be written. */
export interface Outgoing {
  received: Received;
  /** Without their receiver, and without a sender unless they answer something. */
  messages: CasaMessage[];
  markup: Markup;
  /** The connection that its question came by. */
  connectionId?: string;
  /** The exchange whose `agree` is its first message. */
  agrees?: Exchange | undefined;
  /** The exchange that it ends. */
  ends?: Exchange | undefined;
  /** The agent that wrote it, if it came through a domain. */
  writer?: Agent | undefined;
  /** Who really answered, if the answer must have the facilitator's address as its sender. */
  answerer?: string | undefined;
  /** Why it is to become a dead letter. Any messages then tell the asker so. */
  rejection?: string | undefined;
}

/** Translates mail for a CASA agent, and makes sure that any replica will know the answers. */
export async function prepare(
  context: PrepareContext,
  peer: Peer,
  mail: Received[],
): Promise<Outgoing[]> {
  const { exchanges, clock, replicaId, settings } = context;
  const keys = mail.map(({ message }) => {
    const label = ownLabelIn(message);
    return label && keyOf({ agentId: peer.id }, label);
  });
  await exchanges.whenAnswerable(keys);
  const open = await exchanges.find<Inbound>(keys.filter(Boolean));
  const writers = await domainWriters(context, mail);
  const mayAnswer = answerCheck(context);
  for (const [index, { message }] of mail.entries()) {
    const exchange = isCopyOfQuestion(message) && open.get(keys[index]!);
    const passedOn = exchange && (await withReceivers(exchange, message, mayAnswer));
    if (!passedOn || passedOn === exchange) continue;
    open.set(keys[index]!, passedOn);
    await exchanges.save(passedOn);
  }
  const isEntitled = await Promise.all(
    mail.map(async ({ message }, index) => {
      const exchange = open.get(keys[index]!);
      return !exchange || mayAnswer(exchange.details, message);
    }),
  );
  const asked = await exchanges.find<Outbound>(
    mail
      .filter(({ message }) => isBorrowed(message))
      .map(({ message: { envelope } }) =>
        keyOf({ agentId: peer.id, writer: envelope.sender }, envelope.replyWith),
      ),
  );
  const begun = new Map<string, Exchange<Outbound>>();
  const usualMarkup = peer.route()?.markup ?? 'kqml';
  const replyByMs = clock.now() + settings.casaReplyTimeout;

  async function answering(received: Received, exchange: Exchange<Inbound>): Promise<Outgoing> {
    const { connectionId, isShared, markup = usualMarkup } = exchange.details;
    // Each of a domain's members answers under its own address.
    const details = isShared ? { ...exchange.details, addressedAs: '' } : exchange.details;
    let { message, isLast } = response(details, received.message, clock.now());
    const rejection = message && whyUnfit(received.message, message, markup);
    if (rejection)
      ({ message, isLast } = response(
        details,
        asFailure(received.message, rejection),
        clock.now(),
      ));
    const messages = message ? [message] : [];
    const ends = isLast && !isShared ? exchange : undefined;
    if (ends) open.delete(exchange.labelKey);
    let agrees: Exchange | undefined;
    if (isShared && details.performative === 'request') {
      if (message) messages.unshift(agreement(details, clock.now()));
    } else if (AGREED_TO.has(details.performative)) {
      if (!exchange.isAgreed && (await exchanges.claimAgreement(exchange))) {
        agrees = exchange;
        messages.unshift(agreement(details, clock.now()));
      } else if (details.replicaId !== replicaId) await sleep(clock, OTHER_REPLICA_LEAD_MS);
    }
    const longer = !isLast && message && prolonged(exchange, clock.now());
    if (longer) await exchanges.save(longer);
    const answerer = directAnswerer(details, received.message);
    return { received, messages, markup, connectionId, agrees, ends, answerer, rejection };
  }

  async function beginning(received: Received): Promise<Outgoing> {
    const outgoing: Outgoing = { received, messages: [], markup: usualMarkup };
    // A handler acknowledges whatever has a label, and CASA would not understand that.
    if (received.message.envelope.inReplyTo && isEmptyReply(received.message)) return outgoing;
    const message = opening(received.message, replyByMs);
    outgoing.rejection = whyUnfit(received.message, message, usualMarkup);
    if (outgoing.rejection) return outgoing;
    outgoing.messages.push(message);
    if (writers.size > 0) outgoing.writer = writers.get(nameKey(writerOf(received.message)));
    const exchange = exchangeFor(peer, received.message, message, clock.now());
    const earlier = exchange && (begun.get(exchange.labelKey) ?? asked.get(exchange.labelKey));
    // It would take the other's place, whose asker would then never hear of a silence.
    if (earlier && isBorrowed(received.message) && !mayCancel(earlier.details, received.message))
      return rejected(received, 'another agent has an open question with that sender and label');
    if (exchange) begun.set(exchange.labelKey, exchange);
    // Without it the answer still arrives, under the label that CASA repeats.
    if (exchange && !isTooLarge(exchange)) await exchanges.save(exchange);
    return outgoing;
  }

  async function cancelling(received: Received): Promise<Outgoing> {
    const { message } = received;
    const { inReplyTo, conversationId } = message.envelope;
    const scope = { agentId: peer.id, writer: writerOf(message) };
    const key = keyOf(scope, inReplyTo);
    const ends = begun.get(key) ?? (await exchanges.find<Outbound>([key])).get(key);
    // CASA itself goes by the conversation.
    const affected = ends
      ? [ends]
      : await exchanges.findInConversation<Outbound>(keyOf(scope, conversationId));
    if (!affected.every(({ details }) => mayCancel(details, message)))
      return rejected(received, 'it cancels what another agent asked');
    if (ends?.details.performative !== 'subscribe') return beginning(received);
    const cancel = cancellation(ends.details, message, replyByMs);
    if (whyUnfit(message, cancel, usualMarkup)) return beginning(received);
    return { received, messages: [cancel], markup: usualMarkup, ends };
  }

  function rejected(received: Received, rejection: string): Promise<Outgoing> {
    return Promise.resolve({ received, messages: [], markup: usualMarkup, rejection });
  }

  return Promise.all(
    mail.map((received, index) => {
      if (isCopyOfQuestion(received.message))
        return Promise.resolve({ received, messages: [], markup: usualMarkup });
      if (isCancellation(received.message)) return cancelling(received);
      if (!isEntitled[index]) return rejected(received, 'it answers what another agent was asked');
      const exchange = open.get(keys[index]!);
      // What another agent asked in this one's name, its proxy has not judged.
      const isUsable = exchange && !(received.message.signature && exchange.details.isByAnother);
      return isUsable ? answering(received, exchange) : beginning(received);
    }),
  );
}

/** Resolves with whether all of it was written. */
export function post(context: PrepareContext, peer: Peer, outgoing: Outgoing): Promise<boolean> {
  const { received, messages, connectionId, markup, agrees } = outgoing;
  const route = peer.route({ connectionId, writer: writerOf(received.message) });
  // The agent may have been protected while this was being prepared.
  const mayGo = route && (received.message.signature || !peer.isProtected);
  const writes = messages.map((message) =>
    mayGo
      ? peer.write(withSender(context, peer, outgoing, message, route), route, markup)
      : Promise.resolve(false),
  );
  return Promise.all(writes).then(async (written) => {
    if (agrees && !written[0]) await context.exchanges.withdrawAgreement(agrees);
    return written.every(Boolean);
  });
}

function withSender(
  context: PrepareContext,
  peer: Peer,
  { received: { message: mail }, writer, answerer, markup }: Outgoing,
  message: CasaMessage,
  route: Route,
): CasaMessage {
  if (answerer) message = message.with('from', route.connection.urlFor(answerer));
  if (message.get('sender')) return message;
  const domain = domainOf(mail);
  if (!domain) return message.with('sender', senderUrl(route, writerOf(mail)));
  const { connection } = route;
  const { endpoint } = connection;
  if (isDomainsOwn(mail, domain)) return fromDomain(message, domain, endpoint, undefined);
  const address = connection.link.remoteAddress;
  const viewer = { endpoint, address, markup, isProtected: peer.isProtected };
  const url = writer ? publicUrl(context, writer, viewer) : connection.urlFor(writerOf(mail));
  return fromDomain(message, domain, endpoint, url);
}

/** Under the URL that it knows already, CASA answers on this connection and need not dial. */
function senderUrl(route: Route, writer: string): string {
  return route.addressed?.port && isUsedFor(route, writer)
    ? route.addressed.toString()
    : route.connection.urlFor(writer);
}

/** The CASA agents that wrote to a domain, by name key. */
async function domainWriters(
  context: PrepareContext,
  mail: Received[],
): Promise<Map<string, Agent>> {
  const names = new Set<string>();
  for (const { message } of mail) {
    const domain = message.origin.dialect === CASA && domainOf(message);
    if (domain && !isDomainsOwn(message, domain)) names.add(writerOf(message));
  }
  const agents = await findCasaAgents(context, [...names]);
  return new Map(agents.map((agent) => [nameKey(agent.name), agent]));
}

function whyUnfit({ envelope }: Mail, message: CasaMessage, markup: Markup): string | undefined {
  const fault = whyUnwritable(envelope);
  if (fault) return fault;
  if (holdsLispAddress(message))
    return 'it holds an address that is Lisp, which CASA would evaluate';
  try {
    if (markup === 'xml') printIn(markup, message);
    return undefined;
  } catch (error) {
    if (error instanceof CasaError) return error.message;
    throw error;
  }
}

/** Of a question that the facilitator passed on, and whose answer it has not seen. */
function directAnswerer(
  { receiver = '' }: Inbound,
  { envelope, origin }: Mail,
): string | undefined {
  return isPlatformName(receiver) && !isPlatformName(envelope.sender) ? origin.agent : undefined;
}

/** The label of the agent's own question that the mail is about, if any. */
function ownLabelIn(mail: Mail): string {
  if (isCopyOfQuestion(mail)) return mail.envelope.replyWith;
  return asksBack(mail) || isCancellation(mail) ? '' : mail.envelope.inReplyTo;
}

/** Whether it asks under a `:sender` that is not its origin. */
function isBorrowed({ envelope, origin }: Mail): boolean {
  return envelope.sender !== '' && envelope.replyWith !== '' && !comesFrom(origin, envelope.sender);
}

function asFailure(mail: Mail, cause: string): Mail {
  const parameters = [
    { name: 'comment', value: textValue(`the answer was not passed on: ${cause}`) },
  ];
  return { ...mail, envelope: createEnvelope({ performative: 'error', parameters }) };
}
