import type { CasaMessage } from '@entente/casa';
import type { Received } from '@entente/client';
import type { CasaContext } from './context.js';
import {
  isTooLarge,
  keyOf,
  prolonged,
  type Exchange,
  type Inbound,
  type Outbound,
} from './exchange.js';
import {
  asksBack,
  cancellation,
  exchangeFor,
  isCancellation,
  opening,
  response,
  writerOf,
} from './letters.js';
import { isUsedFor, type Peer, type Route } from './peer.js';
import { AGREED_TO, agreement } from './steps.js';
import { sleep } from './tasks.js';

/** The head start for an `agree` that another replica writes, on another connection. */
const OTHER_REPLICA_LEAD_MS = 100;

/** One piece of mail, ready to be written. */
export interface Letter {
  received: Received;
  /** Without their receiver, and without a sender unless they answer something. */
  messages: CasaMessage[];
  /** The connection that its question came by. */
  connectionId?: string;
  /** The exchange whose `agree` is its first message. */
  agrees?: Exchange | undefined;
  /** The exchange that it ends. */
  ends?: Exchange | undefined;
}

/** Translates mail for a CASA agent, and makes sure that any replica will know the answers. */
export async function prepare(
  context: CasaContext,
  peer: Peer,
  mail: Received[],
): Promise<Letter[]> {
  const { exchanges, clock, replicaId } = context;
  const keys = mail.map(({ message }) =>
    message.envelope.inReplyTo && !asksBack(message) && !isCancellation(message)
      ? keyOf({ agentId: peer.id }, message.envelope.inReplyTo)
      : '',
  );
  await exchanges.whenAnswerable(keys);
  const open = await exchanges.find<Inbound>(keys.filter(Boolean));
  const begun = new Map<string, Exchange<Outbound>>();

  async function answering(received: Received, exchange: Exchange<Inbound>): Promise<Letter> {
    const { details } = exchange;
    const { message, isLast } = response(details, received.message, clock.now());
    const messages = message ? [message] : [];
    if (isLast) open.delete(exchange.labelKey);
    let agrees: Exchange | undefined;
    if (AGREED_TO.has(details.performative)) {
      if (!exchange.isAgreed && (await exchanges.claimAgreement(exchange))) {
        agrees = exchange;
        messages.unshift(agreement(details, clock.now()));
      } else if (details.replicaId !== replicaId) await sleep(clock, OTHER_REPLICA_LEAD_MS);
    }
    const longer = !isLast && message && prolonged(exchange, clock.now());
    if (longer) await exchanges.save(longer);
    const ends = isLast ? exchange : undefined;
    return { received, messages, connectionId: details.connectionId, agrees, ends };
  }

  async function beginning(received: Received): Promise<Letter> {
    const message = opening(received.message, clock.now());
    const exchange = exchangeFor(peer.id, received.message, message, clock.now());
    if (exchange) begun.set(exchange.labelKey, exchange);
    // Without it the answer still arrives, under the label that CASA repeats.
    if (exchange && !isTooLarge(exchange)) await exchanges.save(exchange);
    return { received, messages: [message] };
  }

  async function cancelling(received: Received): Promise<Letter> {
    const { message } = received;
    const key = keyOf({ agentId: peer.id, writer: writerOf(message) }, message.envelope.inReplyTo);
    const ends = begun.get(key) ?? (await exchanges.find<Outbound>([key])).get(key);
    if (ends?.details.performative !== 'subscribe') return beginning(received);
    return { received, messages: [cancellation(ends.details, message, clock.now())], ends };
  }

  return Promise.all(
    mail.map((received, index) => {
      if (isCancellation(received.message)) return cancelling(received);
      const exchange = open.get(keys[index]!);
      return exchange ? answering(received, exchange) : beginning(received);
    }),
  );
}

/** Resolves with whether all of it was written. */
export async function post(context: CasaContext, peer: Peer, letter: Letter): Promise<boolean> {
  const writer = writerOf(letter.received.message);
  const route = peer.route({ connectionId: letter.connectionId, writer });
  const writes = letter.messages.map(async (message) =>
    route?.connection.write(
      message
        .with('sender', message.get('sender') ?? senderUrl(route, writer))
        .with('receiver', route.url.toString()),
    ),
  );
  const written = await Promise.all(writes);
  if (letter.agrees && !written[0]) await context.exchanges.withdrawAgreement(letter.agrees);
  return written.every(Boolean);
}

/** Under the URL that it knows already, CASA answers on this connection and need not dial. */
function senderUrl(route: Route, writer: string): string {
  return route.addressed?.port && isUsedFor(route, writer)
    ? route.addressed.toString()
    : route.connection.urlFor(writer);
}
