import {
  createEnvelope,
  nameKey,
  sendOptions,
  textValue,
  type Agent,
  type Envelope,
  type Group,
} from '@entente/contracts';
import { CLOCK_SLACK_MS } from '@entente/runtime';
import { assertedOrigin, findAgents, type TransportAccess } from '../../shared/agents.js';
import { findCasaAgents } from '../agents/identity.js';
import type { Peer } from '../agents/peer.js';
import { publicUrl, type UrlContext, type Viewer } from '../agents/public-url.js';
import { sleep, type CasaContext } from '../context.js';
import { domainUrl } from '../format/addresses.js';
import { formatArray, formatObject, formatUrl } from '../format/markup.js';
import { readField } from '../format/values.js';
import { CASA } from '../settings.js';
import { DOMAIN_KEY, listDomains } from './groups.js';
import * as sql from './watch-sql.js';

/** Agents come and go in bursts, and each look lists every group. */
const LOOK_INTERVAL_MS = 100;
/** Updates wait while this much is on its way to the disk. */
const MAX_PENDING_BYTES = 4 * 1024 * 1024;
/** After this, a replica that began to send a domain's updates is taken to have died. */
const TELLING_MS = 10_000;

type Context = TransportAccess &
  UrlContext &
  Pick<CasaContext, 'tables' | 'producer' | 'clock' | 'background'>;

/**
 * Tells the CASA agents that subscribe to a domain who joins and leaves it, by whatever means.
 * An update is mail, so it waits for an absent agent and passes a protected one's proxy.
 */
export class DomainWatches {
  #announced: Promise<unknown> = Promise.resolve();
  /** Each ends when a domain's updates are on disk. The next look waits for them. */
  readonly #confirming: Promise<void>[] = [];
  #isLookDue = false;

  constructor(private readonly context: Context) {}

  async watch(
    { id, name }: Peer,
    group: Group,
    viewer: Viewer,
    conversation: string | undefined,
  ): Promise<void> {
    // What happened before is no news to this one.
    await this.announce();
    const members = await findAgents(this.context, group.members);
    const snapshot = { key: nameKey(group.name), name: group.name, members: members.map(brief) };
    await this.context.tables.transaction((transaction) =>
      sql.insertWatcher(transaction, snapshot, { id, name, viewer, conversation }),
    );
  }

  unwatch({ id }: Peer, domain: string): Promise<void> {
    return this.#forget(nameKey(domain), id);
  }

  /** Resolves once every change so far is with the transport, or left to another replica. */
  announce(): Promise<void> {
    const announced = this.#announced.then(() => this.#look());
    this.#announced = announced.catch(() => {}).then(() => Promise.all(this.#confirming.splice(0)));
    return announced;
  }

  /** Some agent has changed, perhaps in its groups. */
  announceSoon(): void {
    if (this.#isLookDue) return;
    this.#isLookDue = true;
    const { clock, stopping, background } = this.context;
    const rested = this.#announced.then(() => sleep(clock, LOOK_INTERVAL_MS, stopping));
    void background.run(
      rested.then(() => {
        this.#isLookDue = false;
        return this.announce();
      }),
    );
  }

  /** Forgets the watchers that have ended. */
  async prune(): Promise<void> {
    const watchers = await this.context.tables.read(sql.selectWatchers);
    const alive = new Set(await this.#living(watchers.map(([, watcher]) => watcher)));
    for (const [key, watcher] of watchers)
      if (!alive.has(watcher)) await this.#forget(key, watcher.id);
    // No agent changes when an empty group is deleted or given a parent, or when a replica dies.
    await this.announce();
  }

  async #look(): Promise<void> {
    const watched = await this.context.tables.read(sql.selectSnapshots);
    if (watched.length === 0) return;
    const groups = new Map(
      (await listDomains(this.context)).map((one) => [nameKey(one.name), one]),
    );
    for (const snapshot of watched) await this.#tellChanges(snapshot, groups.get(snapshot.key));
  }

  /** One replica at a time, and the changes stay on record until their updates are on disk. */
  async #tellChanges(snapshot: sql.Snapshot, group: Group | undefined): Promise<void> {
    const { context } = this;
    const { clock, tables, producer, background } = context;
    const claimedMs = (snapshot.telling?.untilMs ?? 0) - clock.now();
    // A longer claim was made by a clock that was ahead.
    if (claimedMs > 0 && claimedMs <= TELLING_MS + CLOCK_SLACK_MS) return;
    // By id, since a name can pass to a new agent, at a new address, between two looks.
    const members = (await findAgents(context, group?.members ?? [])).map(brief);
    const [now, before] = [members, snapshot.members].map(
      (all) => new Set(all.map(({ id }) => id)),
    );
    const left = snapshot.members.filter(({ id }) => !now!.has(id));
    const joined = members.filter(({ id }) => !before!.has(id));
    if (group && !snapshot.telling && left.length === 0 && joined.length === 0) return;
    const changes = [
      ...(snapshot.telling?.changes ?? []),
      ...left.map((member): sql.MemberEvent => ['event_withdrawCD', member]),
      ...joined.map((member): sql.MemberEvent => ['event_joinCD', member]),
    ];
    const telling = { changes, untilMs: clock.now() + TELLING_MS };
    const watchers = await tables.transaction((one) =>
      sql.advance(one, { ...snapshot, members, telling }),
    );
    if (watchers.length === 0) return;
    for (const watcher of await this.#living(watchers)) {
      for (const change of changes) this.#send(update(context, snapshot.name, watcher, change));
      if (!group) this.#send(ending(snapshot.name, watcher));
      await producer.whenPendingAtMost(MAX_PENDING_BYTES);
    }
    const { key, name, version } = snapshot;
    const confirmed = producer.flush().then(async () => {
      // A closing producer gives up on what it holds.
      if (producer.closed.aborted) return;
      const ids = watchers.map(({ id }) => id);
      await tables.transaction(async (one) => {
        await sql.advance(one, { key, name, members, version: version + 1 });
        if (!group) await sql.deleteWatchers(one, key, ids);
      });
    });
    this.#confirming.push(background.run(confirmed));
  }

  async #living(watchers: sql.Watcher[]): Promise<sql.Watcher[]> {
    const agents = await findCasaAgents(this.context, [
      ...new Set(watchers.map(({ name }) => name)),
    ]);
    const alive = new Set(agents.map(({ id }) => id));
    return watchers.filter(({ id }) => alive.has(id));
  }

  #send(envelope: Envelope): void {
    const origin = assertedOrigin(envelope.sender, CASA);
    const options = sendOptions({ origin, deadLetterIfRefused: true });
    this.context.producer.submit({ envelope, options });
  }

  #forget(key: string, id: string): Promise<void> {
    return this.context.tables.transaction((one) => sql.deleteWatchers(one, key, [id]));
  }
}

/** Without what says nothing of its address. */
function brief(agent: Agent): Agent {
  const spec = agent.spec?.dialect === CASA ? agent.spec : null;
  return { ...agent, spec, inboxes: [] };
}

function update(
  context: Context,
  domain: string,
  watcher: sql.Watcher,
  [event, member]: sql.MemberEvent,
): Envelope {
  const viewer = { ...watcher.viewer, isProtected: context.protections.has(watcher.name) };
  const notification = formatArray([
    formatUrl(domainUrl(viewer.endpoint, domain)),
    event,
    formatUrl(publicUrl(context, member, viewer)),
  ]);
  return notice(domain, watcher, 'update', {
    performative: 'inform',
    content: { text: formatObject('casa.ObserverNotification', notification), bare: true },
  });
}

function ending(domain: string, watcher: sql.Watcher): Envelope {
  return notice(domain, watcher, 'subscribe|membership_change', {
    performative: 'refuse',
    conversationId: readField(watcher.conversation),
    content: { text: 'Cooperation Domain exiting', bare: true },
  });
}

function notice(
  domain: string,
  watcher: sql.Watcher,
  act: string,
  fields: Partial<Envelope>,
): Envelope {
  const parameters = [
    { name: 'act', value: textValue(act) },
    { name: DOMAIN_KEY, value: textValue(domain) },
  ];
  return createEnvelope({ ...fields, sender: domain, receiver: watcher.name, parameters });
}
