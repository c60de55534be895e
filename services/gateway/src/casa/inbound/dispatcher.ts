import type { CasaMessage, CasaUrl } from '@entente/casa';
import {
  invalid,
  isPlatformName,
  nameKey,
  StatusError,
  textValue,
  type Agent,
  type Envelope,
} from '@entente/contracts';
import { findAgents } from '../../shared/agents.js';
import type { Connection } from '../agents/connection.js';
import type { Forwarding } from '../agents/forwarding.js';
import { ownUrl } from '../agents/identity.js';
import { publicUrl } from '../agents/public-url.js';
import type { CasaContext } from '../context.js';
import { DOMAIN_KEY } from '../domains/groups.js';
import {
  isForDomainItself,
  membersOf,
  serveAsDomain,
  type DomainContext,
} from '../domains/requests.js';
import {
  endpointOf,
  isLacUrl,
  nameIn,
  readAddress,
  type CasaAddress,
} from '../format/addresses.js';
import { toEnvelope } from '../format/envelopes.js';
import { ADDRESS_KEYS } from '../format/lisp-addresses.js';
import { questionOf } from '../format/steps.js';
import { EVERYONE, isWrapper, unwrap } from '../format/wrapper.js';
import { serveAsLac, type LacContext } from '../lac/lac.js';
import { bestMatch } from '../lac/look-ups.js';
import { isAlwaysAnswer } from './answers.js';
import { answerPing, isPing, LocalRequest, type Incoming } from './local-request.js';
import type { Outbox } from './outbox.js';
import type { Senders } from './senders.js';

/** How long a run of messages may go by one look-up of their receiver. */
const LOOK_UP_LIFE_MS = 1000;

export type DispatcherContext = LacContext &
  DomainContext &
  Pick<CasaContext, 'clock'> & { forwarding: Forwarding };

/** Works out whom one connection's messages are for: the LAC, a domain or an agent. */
export class Dispatcher {
  #lastLookUp: { key: string; result: unknown; untilMs: number } | undefined;

  constructor(
    private readonly context: DispatcherContext,
    private readonly connection: Connection,
    private readonly senders: Senders,
    private readonly outbox: Outbox,
  ) {}

  async dispatch(incoming: Incoming, receiver: CasaAddress, isForeign: boolean): Promise<void> {
    const { context } = this;
    const { message } = incoming;
    if (isForeign) return this.#post(incoming, await this.#nameAt(incoming, receiver));
    if (isLacUrl(receiver.url)) return this.#toLac(incoming);
    const name = nameIn(receiver.url);
    if (isPlatformName(name))
      return isPing(message)
        ? answerPing(new LocalRequest(context.clock, incoming))
        : this.#post(incoming, name);
    const mayBeForDomain = isWrapper(message) || isForDomainItself(message);
    if (!mayBeForDomain || (await this.#isAgent(name))) return this.#post(incoming, name);
    if (isWrapper(message)) return this.#throughDomain(incoming, name);
    // What the agent sent as a member must not arrive after it has left.
    await this.outbox.submitted();
    await serveAsDomain(context, new LocalRequest(context.clock, incoming), name);
  }

  async #toLac(incoming: Incoming): Promise<void> {
    const { context, connection } = this;
    const { message, sender } = incoming;
    if (isAlwaysAnswer(message)) return;
    if (isPing(message)) return answerPing(new LocalRequest(context.clock, incoming));
    if (!isWrapper(message)) {
      await this.outbox.submitted();
      return serveAsLac(context, new LocalRequest(context.clock, incoming));
    }
    // The agent was told to reach another `via` the gateway, or `indirect`ly.
    const { recipients, inner } = unwrap(message);
    // Wrappers nest, so any more would multiply.
    if (recipients.length > 1) throw invalid('a proxy for the LAC must have one recipient');
    const address = readAddress('receiver', recipients[0], sender.host);
    const question = questionOf(inner, address.url.toString(), connection.markup);
    const isForeign = !context.forwarding.isOurs(address.url, connection, sender);
    // Each level would be parsed anew, and no agent needs the LAC to relay to itself twice.
    if (!isForeign && isLacUrl(address.url) && isWrapper(inner))
      throw invalid('a proxy for the LAC holds another for the LAC');
    await this.dispatch({ ...incoming, message: inner, question }, address, isForeign);
  }

  async #throughDomain(incoming: Incoming, domain: string): Promise<void> {
    const { context, connection } = this;
    const { recipients, isDirected, inner } = unwrap(incoming.message);
    // The domain writes these itself, as each member is to see them.
    const message = inner.with('from', undefined).with('recipients', undefined);
    const question = questionOf(inner, incoming.question.addressedAs, connection.markup);
    const unwrapped = { ...incoming, message, question };
    if (recipients[0] === EVERYONE) return this.#post(unwrapped, domain, []);

    const members = await membersOf(context, domain);
    const named = recipients.map((recipient) => {
      const { url } = readAddress('receiver', recipient, incoming.sender.host);
      const member = bestMatch(
        members.filter((one) => isNamedBy(one, url)),
        url,
      );
      if (member) return member;
      throw new StatusError('NOT_FOUND', `${url.toString()} is not a member of ${domain}`);
    });
    const { viewer } = new LocalRequest(context.clock, incoming);
    const urls = named.map((member) => publicUrl(context, member, viewer));
    const list = [...(isDirected ? ['+'] : []), ...urls].join(' ');
    const parameters = [
      { name: 'recipients', value: { text: list, bare: true } },
      { name: DOMAIN_KEY, value: textValue(domain) },
    ];
    for (const { name } of new Set(named)) await this.#post(unwrapped, name, parameters);
  }

  /** @param viaDomain What a domain adds, if the message goes through one. */
  async #post(incoming: Incoming, name: string, viaDomain?: Envelope['parameters']): Promise<void> {
    const { context, connection, senders } = this;
    const { peer, sender, question } = incoming;
    const message = peer.isProtected ? withoutOwnUrl(incoming) : incoming.message;
    // The message itself is a level of nesting.
    const envelope = toEnvelope(message, context.settings.maxKqmlDepth - 1);
    const replyTo = message.get('reply-to');
    const asker = replyTo
      ? await senders.replyTo(
          readAddress('reply-to', replyTo, connection.link.remoteAddress),
          sender,
          peer,
        )
      : peer;
    envelope.sender = typeof asker === 'string' ? asker : asker.name;
    envelope.receiver = name;
    if (viaDomain) envelope.parameters.push(...viaDomain);
    await this.outbox.forward({
      message,
      envelope,
      question,
      peer,
      asker: typeof asker === 'string' ? undefined : asker,
      isShared: viaDomain !== undefined,
    });
  }

  #nameAt({ sender }: Incoming, address: CasaAddress): Promise<string> {
    return this.#lookUp(`at ${address.url.toString()}`, () => this.senders.nameAt(address, sender));
  }

  /** A real cooperation domain may be among the agents, and then it gets its own mail. */
  #isAgent(name: string): Promise<boolean> {
    return this.#lookUp(
      `is ${name}`,
      async () => (await findAgents(this.context, [name])).length > 0,
    );
  }

  async #lookUp<T>(key: string, find: () => Promise<T>): Promise<T> {
    const nowMs = this.context.clock.now();
    if (this.#lastLookUp?.key !== key || this.#lastLookUp.untilMs < nowMs)
      this.#lastLookUp = { key, result: await find(), untilMs: nowMs + LOOK_UP_LIFE_MS };
    return this.#lastLookUp.result as T;
  }
}

function isNamedBy(member: Agent, url: CasaUrl): boolean {
  return nameKey(member.name) === nameKey(nameIn(url)) || ownUrl(member)?.path === url.path;
}

/** A protected agent's message, with the gateway's address wherever it gave its own. */
function withoutOwnUrl({ message, connection, peer, sender }: Incoming): CasaMessage {
  const isOwn = (word: string): boolean =>
    new RegExp(`(?:^|[/@"])${endpointOf(sender).replaceAll('.', '\\.')}(?!\\d)`).test(word);
  let masked = message;
  for (const key of ADDRESS_KEYS) {
    const value = message.get(key);
    if (value && isOwn(value)) masked = masked.with(key, connection.urlFor(peer.name));
  }
  return masked;
}
