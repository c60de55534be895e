import {
  envelopeToKqml,
  nameKey,
  StatusError,
  type Addressing,
  type Envelope,
} from '@entente/contracts';
import { shown } from './checks.js';
import type { Letter } from './letter.js';
import type { AgentRoute, InboxRoute, Routes, SubscriptionRoute } from './routes.js';

export interface Destinations {
  addressing: Addressing;
  /** One per copy, so an inbox may be here twice. */
  inboxes: readonly InboxRoute[];
  /** Those that get a copy of traffic. */
  watchers: readonly InboxRoute[];
}

const NOBODY: readonly InboxRoute[] = [];

/** Where a letter goes, or why it cannot. The error is returned, since a batch carries on past it. */
export function destinationsOf(
  routes: Routes,
  { envelope, options }: Letter,
): Destinations | StatusError {
  const isForSubscribers = !options.broadcast && envelope.receiver === '';
  const needsPatterns =
    routes.watchers.size > 0 || (isForSubscribers && routes.subscribers.size > 0);
  const message = needsPatterns ? envelopeToKqml(envelope) : undefined;
  const watchers = message
    ? inboxesOf(routes, routes.watchers.match(message, routes), envelope)
    : NOBODY;

  if (isForSubscribers) {
    const inboxes = message
      ? inboxesOf(routes, routes.subscribers.match(message, routes), envelope)
      : NOBODY;
    return { addressing: 'ADDRESSING_SUBSCRIPTION', inboxes, watchers };
  }
  if (options.broadcast) {
    const named = [...routes.agents.values()].filter(({ spec }) => !spec.anonymous);
    return { addressing: 'ADDRESSING_BROADCAST', inboxes: mainInboxes(routes, named), watchers };
  }
  const key = nameKey(envelope.receiver);
  const agent = routes.agents.get(key);
  if (agent) {
    const inbox = options.inbox
      ? routes.inbox(agent, options.inbox)
      : inboxForLabel(routes, agent, envelope.inReplyTo);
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

function inboxForLabel(routes: Routes, { id }: AgentRoute, label: string): InboxRoute | undefined {
  const key = label && nameKey(label);
  const asking =
    key &&
    (routes.replyInboxes.get(id, key) ??
      routes.replyInboxes.get(id, key.replace(/-\d{1,20}$/, '')));
  return asking || routes.inboxesById.get(id);
}

function inboxesOf(routes: Routes, matches: SubscriptionRoute[], envelope: Envelope): InboxRoute[] {
  const inboxes: InboxRoute[] = [];
  const sharing = new Set<number>();
  for (const { inboxId, ownCopy, partition, partitionCount } of matches) {
    if (partitionCount > 1 && partitionOf(envelope, partitionCount) !== partition) continue;
    if (!ownCopy && sharing.has(inboxId)) continue;
    if (!ownCopy) sharing.add(inboxId);
    inboxes.push(routes.inboxesById.get(inboxId)!);
  }
  return inboxes;
}

/** A request and its reply fall together even without a conversation id. The hash is FNV-1a. */
function partitionOf(
  { conversationId, inReplyTo, replyWith, sender }: Envelope,
  count: number,
): number {
  const key = nameKey(conversationId || inReplyTo || replyWith || sender);
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return (hash >>> 0) % count;
}
