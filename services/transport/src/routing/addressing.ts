import {
  comesFrom,
  envelopeToKqml,
  expectsReply,
  forwardedIn,
  hasPerformative,
  isCancellation,
  isPlatformName,
  nameKey,
  partitionOf,
  shown,
  StatusError,
  type Addressing,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import type { AgentRoute, InboxRoute, SubscriptionRoute } from '../log/route.js';
import type { Submission } from '../sending/submission.js';
import type { Routes } from './routes.js';

const NOBODY: readonly InboxRoute[] = [];

/** Where a message is to go. */
export interface Destinations {
  submission: Submission;
  addressing: Addressing;
  /** One per copy, so an inbox may be here twice. */
  inboxes: readonly InboxRoute[];
  /** Those that get a copy of traffic. */
  copyTo: readonly InboxRoute[];
  /** One of them wants to know who got the original. */
  namesReceivers?: boolean;
  /** The askers who are to be told who got their question. */
  askers?: readonly Asker[] | undefined;
  /** The inboxes whose label it cites, though its sender did not get that question. */
  unasked?: ReadonlySet<InboxRoute>;
  /** Why it has nowhere to go. It is not thrown, since a batch carries on past it. */
  refusal?: StatusError;
}

export function destinationsOf(routes: Routes, submission: Submission): Destinations {
  const destinations = receiversOf(routes, submission);
  if (destinations.refusal) return destinations;
  const matches = routes.traffic.match(submission.envelope, submission.origin, routes);
  if (matches.length > 0) {
    destinations.copyTo = inboxesOf(routes, matches, submission, destinations.addressing);
    destinations.namesReceivers = matches.some(({ nameReceivers }) => nameReceivers);
  }
  destinations.askers = askersOf(routes, submission, destinations.addressing);
  return destinations;
}

/** For a message whose receiver is not there. */
export function nowhere(routes: Routes, submission: Submission, why: string): Destinations {
  const [copyTo, refusal] = [copyRefusedTo(routes, submission), new StatusError('NOT_FOUND', why)];
  return { submission, addressing: 'ADDRESSING_DIRECT', inboxes: NOBODY, copyTo, refusal };
}

/** The inboxes that want a copy of this message even if it is refused. */
export function copyRefusedTo(routes: Routes, submission: Submission): readonly InboxRoute[] {
  const { envelope, origin } = submission;
  if (!envelope.inReplyTo) return NOBODY;
  const matches = routes.traffic
    .match(envelope, origin, routes)
    .filter((one) => one.refusedAnswers);
  return inboxesOf(routes, matches, submission, 'ADDRESSING_DIRECT');
}

/** The inboxes that want to know what becomes of this message. */
export function copyFateTo(routes: Routes, message: Mail): readonly InboxRoute[] {
  if (routes.traffic.followingFates.size === 0) return NOBODY;
  const matches = routes.traffic
    .match(message.envelope, message.origin, routes)
    .filter((one) => one.fates);
  return inboxesOf(routes, matches, message, message.addressing);
}

function receiversOf(routes: Routes, submission: Submission): Destinations {
  const { envelope, options } = submission;
  const claimant = routes.claimantOf(envelope.inReplyTo);
  if (claimant && !isCancellation(envelope)) return to(submission, 'ADDRESSING_DIRECT', [claimant]);
  if (!options.broadcast && envelope.receiver === '') {
    const addressing = 'ADDRESSING_SUBSCRIPTION';
    const matches =
      routes.subscribers.size > 0 ? routes.subscribers.match(envelopeToKqml(envelope), routes) : [];
    return to(submission, addressing, inboxesOf(routes, matches, submission, addressing));
  }
  if (options.broadcast) {
    const named = [...routes.agents.values()].filter(({ spec }) => !spec.anonymous);
    return to(submission, 'ADDRESSING_BROADCAST', mainInboxes(routes, named));
  }
  const key = nameKey(envelope.receiver);
  // Of the services' mailboxes, only the one that has the platform's own name takes mail by name.
  const agent = isPlatformName(key) ? routes.agent(key) : routes.agents.get(key);
  if (agent) {
    const inbox = options.inbox
      ? routes.inbox(agent, options.inbox)
      : (routes.replyInbox(agent, envelope.inReplyTo) ?? routes.inbox(agent, ''));
    if (inbox) return to(submission, 'ADDRESSING_DIRECT', [inbox]);
    const why = `${shown(agent.name)} has no inbox named ${shown(options.inbox)}`;
    return nowhere(routes, submission, why);
  }
  const members = routes.groups.has(key) && mainInboxes(routes, routes.membersOf(key));
  if (members) return to(submission, 'ADDRESSING_GROUP', members);
  return nowhere(routes, submission, `no agent or group is named ${shown(envelope.receiver)}`);
}

function to(submission: Submission, addressing: Addressing, inboxes: InboxRoute[]): Destinations {
  return {
    submission,
    addressing,
    inboxes,
    copyTo: NOBODY,
    namesReceivers: false,
    askers: undefined,
  };
}

function mainInboxes(routes: Routes, agents: AgentRoute[]): InboxRoute[] {
  return agents.map(({ id }) => routes.inboxesById.get(id)!);
}

function inboxesOf(
  routes: Routes,
  matches: SubscriptionRoute[],
  { envelope, origin }: Pick<Submission, 'envelope' | 'origin'>,
  addressing: Addressing,
): InboxRoute[] {
  const inboxes: InboxRoute[] = [];
  const sharing = matches.length > 1 ? new Set<number>() : undefined;
  for (const { inboxId, ownCopy, partition, partitionCount } of matches) {
    if (!ownCopy && sharing?.has(inboxId)) continue;
    const only =
      partitionCount > 1 ? partitionOf(envelope, origin, addressing, partitionCount) : undefined;
    if (only !== undefined && only !== partition) continue;
    if (!ownCopy) sharing?.add(inboxId);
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
  const { envelope, origin } = submission;
  const asker =
    expectsReply(envelope) && !goesWithoutSaying(submission, addressing)
      ? askerOf(routes, submission, envelope.sender, envelope.replyWith)
      : undefined;
  const held = forwardedIn(envelope);
  const inner = held && askerOf(routes, submission, held.sender, origin.passesOn ?? held.replyWith);
  return asker || inner ? [asker, inner].filter((one) => one !== undefined) : undefined;
}

/** In open mode a name is all there is to know of an agent, and the asker wrote it. */
function goesWithoutSaying(
  { envelope, origin, options }: Submission,
  addressing: Addressing,
): boolean {
  if (addressing !== 'ADDRESSING_DIRECT' || options.origin || origin.verified) return false;
  return comesFrom(origin, envelope.sender);
}

function askerOf(
  routes: Routes,
  { origin, isRelayed }: Submission,
  sender: string,
  label: string,
): Asker | undefined {
  const agent = routes.agent(sender);
  // The gateway checks a CASA agent's answers, and knows only whom that agent asked itself.
  if (agent?.spec.dialect === 'casa' && (isRelayed || !comesFrom(origin, sender)))
    return { inbox: routes.inbox(agent, '')!, label };
  const inbox = routes.claimantOf(label) ?? (agent && routes.replyInbox(agent, label));
  return inbox?.spec.copyQuestions ? { inbox, label } : undefined;
}

/** What the message's receivers may answer: itself, and the message in it if it is a wrapper. */
export function questionsIn(envelope: Envelope): Envelope[] {
  const isStandby = hasPerformative(envelope, 'standby');
  const inner = forwardedIn(isStandby ? { ...envelope, performative: 'forward' } : envelope);
  return (inner ? [envelope, inner] : [envelope]).filter(expectsReply);
}
