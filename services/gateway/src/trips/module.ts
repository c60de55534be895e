import { randomUUID } from 'node:crypto';
import { hasPerformative, sendOptions, type Envelope, type SendOptions } from '@entente/contracts';
import type { Pattern } from '@entente/kqml';
import type { Cancel } from '@entente/runtime';
import { assertedOrigin } from '../shared/agents.js';
import type { Work } from '../shared/ordered-session.js';
import { Interests } from './interests.js';
import { openLauncherMailbox } from './launchers.js';
import { agentSpec, Mailbox } from './mailbox.js';
import { Names, type NameEvents } from './names.js';
import { tripsName, type Peer, type Status } from './peer.js';
import { TRIPS } from './settings.js';
import { statusAttributes } from './status.js';

/** How long a module that is back has to subscribe again, if it sends no ready message. */
const ADOPTION_MS = 5000;

/**
 * What one connection is in the transport: an agent for each of its names. The oldest is the
 * primary, which has the connection's subscriptions and status. Without a name, an anonymous agent
 * is the primary, if there is anything to keep. Callers await each method before the next.
 */
export class Module {
  /** What is stamped on its messages: its oldest name, or nothing. */
  sender = '';
  status: Status = { own: 'CONNECTED' };
  /** What it reported while it had no name, for when it gets one that it waits for. */
  statusOnceNamed: string | undefined;
  #sendOptions = optionsFor('');
  readonly #events: NameEvents;
  readonly #names: Names;
  readonly #interests = new Interests();
  /** Agents that may still have subscriptions from an earlier connection. */
  readonly #adopting = new Map<Mailbox, Cancel>();
  #anonymous: Mailbox | undefined;
  #primary: Mailbox | undefined;
  #launcher: Mailbox | undefined;

  constructor(
    private readonly peer: Peer,
    private readonly schedule: (work: Work) => void,
  ) {
    this.#events = {
      onRenewed: (mailbox) => schedule(() => this.#restore(mailbox)),
      onLost: (mailbox, { message }) => schedule(() => this.#lose(mailbox, message)),
      onFree: (name, isStillWanted) =>
        schedule(async () => {
          if (await isStillWanted()) await this.#registerLate(name);
        }),
    };
    this.#names = new Names(peer, this.#events);
  }

  hasName(name: string): boolean {
    return this.#names.get(name) !== undefined;
  }

  /** A message's origin is its `:sender` if the connection has that name, and otherwise its oldest. */
  sendOptionsFor(envelope: Envelope): SendOptions {
    const { sender, inReplyTo } = envelope;
    const own = sender === this.sender ? undefined : this.#names.get(sender);
    const options = own && own !== this.#primary ? optionsFor(own.name) : this.#sendOptions;
    if (!inReplyTo && !hasPerformative(envelope, 'discard', 'cancel', 'unsubscribe'))
      return options;
    const origin = options.origin!;
    const names = this.#namesToAnswerAs(inReplyTo).filter((name) => name !== origin.agent);
    return names.length > 0 ? { ...options, origin: { ...origin, aliases: { names } } } : options;
  }

  /** Returns those of `groups` that are not groups. */
  async register(name: string, groups: string[]): Promise<string[]> {
    const claimed = this.hasName(name) ? undefined : await this.#names.claim(name);
    if (claimed) await this.#welcome(claimed);
    const notGroups: string[] = [];
    for (const group of groups) {
      const member = this.#names.get(name) ?? (await this.#needPrimary());
      if (!(await this.#interests.join(member, group))) notGroups.push(group);
    }
    if (claimed) await this.#interests.setGroups(claimed);
    if (claimed) await this.recordPackages([claimed]);
    return notGroups;
  }

  async unregister(name: string): Promise<void> {
    this.#names.stopWaiting(name);
    const mailbox = this.#names.get(name);
    if (!mailbox) return;
    await this.#names.unregister(mailbox);
    try {
      await this.#replace(mailbox);
    } finally {
      await mailbox.retire();
    }
  }

  async subscribe(pattern: Pattern): Promise<void> {
    await this.#interests.subscribe(await this.#needPrimary(), pattern);
  }

  /** So that the mail which is held while the module is away can still be written when it is back. */
  async recordPackages(mailboxes = this.#names.mailboxes): Promise<void> {
    const packages = this.peer.packages.learned;
    if (packages) await Promise.all(mailboxes.map((one) => one.setAttributes({ packages })));
  }

  async awaitExit(): Promise<void> {
    this.#launcher ??= await openLauncherMailbox(this.peer);
  }

  async setStatus(change: Partial<Status>): Promise<void> {
    const status = { ...this.status, ...change };
    if (this.sender) await this.#primary?.setAttributes(statusAttributes(status));
    this.status = status;
  }

  /** Ends the held subscriptions that the module has not asked for again. */
  async endAdoption(): Promise<void> {
    for (const mailbox of [...this.#adopting.keys()]) await this.#endAdoption(mailbox);
  }

  async close(): Promise<void> {
    const release = this.peer.wasToldToExit || this.peer.context.settings.kqmlHold === 0;
    for (const { name } of this.#names.mailboxes)
      this.peer.link.log.info({ agent: name, isHeld: !release }, 'a TRIPS module left');
    this.#names.stopAllWaiting();
    for (const cancel of this.#adopting.values()) cancel();
    await Promise.all([
      ...this.#names.mailboxes.map((mailbox) => mailbox.close(release)),
      this.#anonymous?.close(true),
      this.#launcher?.close(true),
    ]);
  }

  /** Every agent through which this connection may have got the question. */
  #namesToAnswerAs(label: string): string[] {
    const held = [...this.#names.mailboxes, this.#anonymous].map((mailbox) => mailbox?.name);
    const names = new Set([...held, this.peer.questions.askedAs(label)]);
    return [...names].filter((name) => name !== undefined);
  }

  async #registerLate(name: string): Promise<void> {
    await this.register(name, []);
    const own = this.statusOnceNamed;
    if (!own || !this.hasName(name)) return;
    this.statusOnceNamed = undefined;
    await this.setStatus({ own });
  }

  async #welcome(mailbox: Mailbox): Promise<void> {
    const endAdoption = (): void => this.schedule(() => this.#endAdoption(mailbox));
    this.#adopting.set(mailbox, this.peer.context.clock.after(ADOPTION_MS, endAdoption));
    if (this.sender) return mailbox.setAttributes(statusAttributes(undefined));
    const anonymous = this.#anonymous;
    this.#anonymous = undefined;
    try {
      await this.#replace(anonymous);
    } finally {
      await anonymous?.retire();
    }
  }

  /** Hands what an outgoing agent had to the one that is the primary without it. */
  async #replace(outgoing: Mailbox | undefined): Promise<void> {
    if (outgoing) this.#stopAdopting(outgoing);
    const [oldest] = this.#names.mailboxes;
    const isPrimaryNew = this.#primary === outgoing;
    if (isPrimaryNew) {
      this.#primary = oldest;
      this.sender = oldest ? tripsName(this.peer, oldest.name) : '';
      this.#sendOptions = optionsFor(oldest?.name ?? '');
      await oldest?.setAttributes(statusAttributes(this.status));
    }
    if (isPrimaryNew && this.#interests.hasSubscriptions)
      await this.#interests.copySubscriptions(await this.#needPrimary());
    for (const group of outgoing?.groups ?? [])
      await this.#interests.join(await this.#needPrimary(), group);
  }

  async #needPrimary(): Promise<Mailbox> {
    if (this.#primary) return this.#primary;
    const spec = agentSpec(0, true);
    const mailbox = new Mailbox(this.peer, `trips-${randomUUID()}`, spec, this.#events);
    await mailbox.open();
    return (this.#primary = this.#anonymous = mailbox);
  }

  async #endAdoption(mailbox: Mailbox): Promise<void> {
    if (this.#stopAdopting(mailbox))
      await this.#interests.endOtherSubscriptions(mailbox, mailbox === this.#primary);
  }

  #stopAdopting(mailbox: Mailbox): boolean {
    this.#adopting.get(mailbox)?.();
    return this.#adopting.delete(mailbox);
  }

  async #restore(mailbox: Mailbox): Promise<void> {
    if (!this.#has(mailbox)) return;
    if (mailbox === this.#primary) await this.#interests.copySubscriptions(mailbox);
    await this.#interests.setGroups(mailbox);
  }

  async #lose(mailbox: Mailbox, cause: string): Promise<void> {
    if (!this.#has(mailbox)) return;
    // So the directory makes a module quit: it must not take the name again.
    if (this.peer.wasToldToExit) return this.peer.link.close();
    this.peer.warn({ agent: mailbox.name, cause }, 'a TRIPS module lost its mailbox');
    await mailbox.close(false);
    if (mailbox === this.#anonymous) this.#anonymous = undefined;
    else this.#names.waitFor(mailbox.name);
    this.#names.forget(mailbox);
    await this.#replace(mailbox);
  }

  #has(mailbox: Mailbox): boolean {
    return mailbox === this.#anonymous || this.#names.get(mailbox.name) === mailbox;
  }
}

function optionsFor(agent: string): SendOptions {
  return sendOptions({ origin: assertedOrigin(agent, TRIPS) });
}
