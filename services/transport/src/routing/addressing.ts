import {
  COMMITMENT_MAILBOX,
  envelopeToKqml,
  expectsReply,
  findParameter,
  hasPerformative,
  isPlatformName,
  nameKey,
  partitionOf,
  shown,
  StatusError,
  unwrap,
  valueText,
  type Addressing,
  type Envelope,
} from '@entente/contracts';
import type { AgentRoute, InboxRoute, SubscriptionRoute } from '../log/route.js';
import type { Submission } from '../sending/submission.js';
import type { Routes } from './routes.js';

const NOBODY: readonly InboxRoute[] = [];

export interface Destinations {
  addressing: Addressing;
  /** One per copy, so an inbox may be here twice. */
  inboxes: readonly InboxRoute[];
  /** Those that get a copy of traffic. */
  copyTo: readonly InboxRoute[];
  /** One of them wants to know who got the original. */
  namesReceivers?: boolean;
  /** The askers who are to be told who got their question. */
  askers?: readonly Asker[] | undefined;
  /** The screens that it touches: its receivers', its askers' and its sender's. */
  screens?: readonly InboxRoute[];
}

/** A refusal of an answer, which the commitment service hears of, so as not to blame its sender. */
export class Unheard extends StatusError {
  readonly copyTo: readonly InboxRoute[];

  constructor(routes: Routes, submission: Submission, message: string) {
    super('NOT_FOUND', message);
    const watching = routes.traffic.match(submission.envelope, submission.origin, routes);
    this.copyTo = judgesAmong(routes, inboxesOf(routes, watching, submission, 'ADDRESSING_DIRECT'));
  }
}

export function judgesAmong(routes: Routes, copyTo: readonly InboxRoute[]): InboxRoute[] {
  return copyTo.filter((inbox) => routes.ownerOf(inbox).name === COMMITMENT_MAILBOX);
}

/** Where a letter goes, or why it cannot. The error is returned, since a batch carries on past it. */
export function destinationsOf(routes: Routes, submission: Submission): Destinations | StatusError {
  const destinations = receiversOf(routes, submission);
  if (destinations instanceof StatusError)
    return submission.envelope.inReplyTo
      ? new Unheard(routes, submission, destinations.message)
      : destinations;
  const watching = routes.traffic.match(submission.envelope, submission.origin, routes);
  if (watching.length > 0) {
    destinations.copyTo = inboxesOf(routes, watching, submission, destinations.addressing);
    destinations.namesReceivers = watching.some(({ nameReceivers }) => nameReceivers);
  }
  destinations.askers = askersOf(routes, submission, destinations.addressing);
  if (routes.screens.size > 0) destinations.screens = screensOf(routes, destinations, submission);
  return destinations;
}

function screensOf(
  routes: Routes,
  { inboxes, copyTo, askers = [] }: Destinations,
  submission: Submission,
): InboxRoute[] {
  const screens = [routes.screenOf(submission.origin.agent)];
  for (const { agentId } of inboxes) screens.push(routes.screens.get(agentId));
  for (const { agentId } of copyTo) screens.push(routes.screens.get(agentId));
  for (const { inbox } of askers) screens.push(routes.screens.get(inbox.agentId));
  return screens.filter((screen) => screen !== undefined);
}

function receiversOf(routes: Routes, submission: Submission): Destinations | StatusError {
  const { envelope, options } = submission;
  const copyTo = NOBODY;
  if (!options.broadcast && envelope.receiver === '') {
    const addressing = 'ADDRESSING_SUBSCRIPTION';
    const matches =
      routes.subscribers.size > 0 ? routes.subscribers.match(envelopeToKqml(envelope), routes) : [];
    return { addressing, inboxes: inboxesOf(routes, matches, submission, addressing), copyTo };
  }
  if (options.broadcast) {
    const named = [...routes.agents.values()].filter(({ spec }) => !spec.anonymous);
    return { addressing: 'ADDRESSING_BROADCAST', inboxes: mainInboxes(routes, named), copyTo };
  }
  const key = nameKey(envelope.receiver);
  // Of the services' mailboxes, only the facilitator's takes mail by name.
  const agent = isPlatformName(key) ? routes.agent(key) : routes.agents.get(key);
  if (agent) {
    const inbox = options.inbox
      ? routes.inbox(agent, options.inbox)
      : (routes.replyInbox(agent, envelope.inReplyTo) ?? routes.inbox(agent, ''));
    if (inbox) return { addressing: 'ADDRESSING_DIRECT', inboxes: [inbox], copyTo };
    return new StatusError(
      'NOT_FOUND',
      `${shown(agent.name)} has no inbox named ${shown(options.inbox)}`,
    );
  }
  if (routes.groups.has(key))
    return {
      addressing: 'ADDRESSING_GROUP',
      inboxes: mainInboxes(routes, routes.membersOf(key)),
      copyTo,
    };
  return new StatusError('NOT_FOUND', `no agent or group is named ${shown(envelope.receiver)}`);
}

function mainInboxes(routes: Routes, agents: AgentRoute[]): InboxRoute[] {
  return agents.map(({ id }) => routes.inboxesById.get(id)!);
}

function inboxesOf(
  routes: Routes,
  matches: SubscriptionRoute[],
  { envelope, origin }: Submission,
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

/** Someone who awaits answers to a message, and wants to know who may give them. */
export interface Asker {
  inbox: InboxRoute;
  label: string;
}

/** A message may ask for its `:sender`, and a `forward` also for that of the message inside it. */
export function askersOf(
  routes: Routes,
  submission: Submission,
  addressing: Addressing,
): Asker[] | undefined {
  const { envelope } = submission;
  const asker =
    expectsReply(envelope) && !goesWithoutSaying(submission, addressing)
      ? askerOf(routes, envelope.sender, envelope.replyWith)
      : undefined;
  const inner = hasPerformative(envelope, 'forward') ? innerAskerOf(routes, envelope) : undefined;
  return asker || inner ? [asker, inner].filter((one) => one !== undefined) : undefined;
}

/** In open mode a name is all there is to know of an agent, and the asker wrote it. */
function goesWithoutSaying({ origin, options }: Submission, addressing: Addressing): boolean {
  return addressing === 'ADDRESSING_DIRECT' && !options.origin && !origin.verified;
}

function askerOf(routes: Routes, sender: string, label: string): Asker | undefined {
  const agent = routes.agent(sender);
  const inbox = agent && routes.replyInbox(agent, label);
  return inbox?.spec.copyQuestions ? { inbox, label } : undefined;
}

function innerAskerOf(routes: Routes, wrapper: Envelope): Asker | undefined {
  try {
    const { sender, replyWith } = unwrap(wrapper);
    const from = sender || valueText(findParameter(wrapper, 'from')) || wrapper.sender;
    return askerOf(routes, from, replyWith);
  } catch (error) {
    if (error instanceof StatusError) return undefined;
    throw error;
  }
}
