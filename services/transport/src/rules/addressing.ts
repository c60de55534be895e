import {
  COMMITMENT_MAILBOX,
  envelopeToKqml,
  isPlatformName,
  nameKey,
  partitionOf,
  shown,
  StatusError,
  type Addressing,
} from '@entente/contracts';
import { askersOf, type Asker } from './askers.js';
import type { Letter } from './letter.js';
import type { AgentRoute, InboxRoute, Routes, SubscriptionRoute } from './routes.js';

export interface Destinations {
  addressing: Addressing;
  /** One per copy, so an inbox may be here twice. */
  inboxes: readonly InboxRoute[];
  /** Those that get a copy of traffic. */
  watchers: readonly InboxRoute[];
  /** One of them wants to know who got the original. */
  namesReceivers?: boolean;
  /** The askers who are to be told who got their question. */
  askers?: readonly Asker[] | undefined;
  /** The screens that it touches: its receivers', its askers' and its sender's. */
  screens?: readonly InboxRoute[];
}

/** A refusal of an answer, which the commitment service hears of, so as not to blame its sender. */
export class Unheard extends StatusError {
  readonly watchers: readonly InboxRoute[];

  constructor(routes: Routes, letter: Letter, message: string) {
    super('NOT_FOUND', message);
    const watching = routes.watchers.match(letter.envelope, letter.origin, routes);
    this.watchers = judgesAmong(routes, inboxesOf(routes, watching, letter, 'ADDRESSING_DIRECT'));
  }
}

export function judgesAmong(routes: Routes, watchers: readonly InboxRoute[]): InboxRoute[] {
  return watchers.filter((inbox) => routes.ownerOf(inbox).name === COMMITMENT_MAILBOX);
}

const NOBODY: readonly InboxRoute[] = [];

/** Where a letter goes, or why it cannot. The error is returned, since a batch carries on past it. */
export function destinationsOf(routes: Routes, letter: Letter): Destinations | StatusError {
  const destinations = receiversOf(routes, letter);
  if (destinations instanceof StatusError)
    return letter.envelope.inReplyTo
      ? new Unheard(routes, letter, destinations.message)
      : destinations;
  const watching = routes.watchers.match(letter.envelope, letter.origin, routes);
  if (watching.length > 0) {
    destinations.watchers = inboxesOf(routes, watching, letter, destinations.addressing);
    destinations.namesReceivers = watching.some(({ nameReceivers }) => nameReceivers);
  }
  destinations.askers = askersOf(routes, letter, destinations.addressing);
  if (routes.screens.size > 0) destinations.screens = screensOf(routes, destinations, letter);
  return destinations;
}

function screensOf(
  routes: Routes,
  { inboxes, watchers, askers = [] }: Destinations,
  letter: Letter,
): InboxRoute[] {
  const screens = [routes.screenOf(letter.origin.agent)];
  for (const { agentId } of inboxes) screens.push(routes.screens.get(agentId));
  for (const { agentId } of watchers) screens.push(routes.screens.get(agentId));
  for (const { inbox } of askers) screens.push(routes.screens.get(inbox.agentId));
  return screens.filter((screen) => screen !== undefined);
}

function receiversOf(routes: Routes, letter: Letter): Destinations | StatusError {
  const { envelope, options } = letter;
  const watchers = NOBODY;
  if (!options.broadcast && envelope.receiver === '') {
    const addressing = 'ADDRESSING_SUBSCRIPTION';
    const matches =
      routes.subscribers.size > 0 ? routes.subscribers.match(envelopeToKqml(envelope), routes) : [];
    return { addressing, inboxes: inboxesOf(routes, matches, letter, addressing), watchers };
  }
  if (options.broadcast) {
    const named = [...routes.agents.values()].filter(({ spec }) => !spec.anonymous);
    return { addressing: 'ADDRESSING_BROADCAST', inboxes: mainInboxes(routes, named), watchers };
  }
  const key = nameKey(envelope.receiver);
  // Of the services' mailboxes, only the facilitator's takes mail by name.
  const agent = isPlatformName(key) ? routes.agent(key) : routes.agents.get(key);
  if (agent) {
    const inbox = options.inbox
      ? routes.inbox(agent, options.inbox)
      : (routes.replyInbox(agent, envelope.inReplyTo) ?? routes.inbox(agent, ''));
    if (inbox) return { addressing: 'ADDRESSING_DIRECT', inboxes: [inbox], watchers };
    return new StatusError(
      'NOT_FOUND',
      `${shown(agent.name)} has no inbox named ${shown(options.inbox)}`,
    );
  }
  if (routes.groups.has(key))
    return {
      addressing: 'ADDRESSING_GROUP',
      inboxes: mainInboxes(routes, routes.membersOf(key)),
      watchers,
    };
  return new StatusError('NOT_FOUND', `no agent or group is named ${shown(envelope.receiver)}`);
}

function mainInboxes(routes: Routes, agents: AgentRoute[]): InboxRoute[] {
  return agents.map(({ id }) => routes.inboxesById.get(id)!);
}

function inboxesOf(
  routes: Routes,
  matches: SubscriptionRoute[],
  { envelope, origin }: Letter,
  addressing: Addressing,
): InboxRoute[] {
  // The console's history alone matches most messages.
  if (matches.length === 1 && matches[0]!.partitionCount <= 1)
    return [routes.inboxesById.get(matches[0]!.inboxId)!];
  const inboxes: InboxRoute[] = [];
  const sharing = new Set<number>();
  for (const { inboxId, ownCopy, partition, partitionCount } of matches) {
    if (!ownCopy && sharing.has(inboxId)) continue;
    const only =
      partitionCount > 1 ? partitionOf(envelope, origin, addressing, partitionCount) : undefined;
    if (only !== undefined && only !== partition) continue;
    if (!ownCopy) sharing.add(inboxId);
    inboxes.push(routes.inboxesById.get(inboxId)!);
  }
  return inboxes;
}
