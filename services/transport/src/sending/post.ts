import { MAIN_INBOX, type Addressing, type Receipt, type StatusError } from '@entente/contracts';
import { dueTime, senderOf } from '../later/put-off.js';
import type { Commit } from '../log/commit.js';
import { BroadcastCopy, type Entry } from '../log/entry.js';
import type { InboxRoute } from '../log/route.js';
import type { Cause } from '../log/sql/dead-letters.js';
import {
  deliver,
  loadForDelivery,
  noteQuestion,
  passedOnScreen,
  plain,
  redirectedFrom,
} from '../redirect/divert.js';
import { copyRefusedTo, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { copyFate, copyQuestion, copyTraffic } from './copies.js';
import { whyFull } from './inbox-limits.js';
import type { Submission } from './submission.js';

const MAX_DETAIL_LENGTH = 1000;
const UNASKED = 'it cites a label, but its sender got no question from this agent under that label';

/** Loads every inbox that posting these messages may touch, and the further ones, in one query. */
export function loadDestinations(
  commit: Commit<Routes>,
  routed: readonly Destinations[],
  ids = new Set<number>(),
): Promise<void> {
  for (const { submission, inboxes, copyTo, askers } of routed) {
    for (const { id } of inboxes) ids.add(id);
    for (const { id } of copyTo) ids.add(id);
    if (askers) for (const { inbox } of askers) ids.add(inbox.id);
    const sender =
      dueTime(submission, commit.nowMs) > commit.nowMs && senderOf(commit.routes, submission);
    if (sender) ids.add(sender.id);
    const sendersScreen = commit.routes.screenOf(submission.origin.agent);
    if (sendersScreen) ids.add(sendersScreen.id);
    const askersScreen = passedOnScreen(commit.routes, submission);
    if (askersScreen) ids.add(askersScreen.id);
  }
  return loadForDelivery(commit, ids);
}

/** Stores a message in all of its inboxes, which must be loaded, or returns why it goes in none. */
export function post(commit: Commit<Routes>, destinations: Destinations): Receipt | StatusError {
  const { submission, addressing, inboxes, copyTo, askers, unasked } = destinations;
  const isDirect = addressing === 'ADDRESSING_DIRECT';
  const refusal =
    destinations.refusal ?? (isDirect && whyFull(commit, inboxes[0]!, submission.bytes));
  if (refusal) return refuse(commit, destinations, refusal);

  const entry = toEntry(commit, submission, addressing, inboxes.length);
  noteQuestion(commit, entry.message, inboxes);
  if (askers) for (const asker of askers) copyQuestion(commit, asker, entry.message, inboxes);
  const unreached: [Entry, Cause][] = [];
  for (const inbox of inboxes) {
    const copy =
      addressing === 'ADDRESSING_BROADCAST'
        ? new BroadcastCopy(entry, commit.routes.ownerOf(inbox).name)
        : entry;
    const full = isDirect ? undefined : whyFull(commit, inbox, submission.bytes);
    if (unasked?.has(inbox))
      unreached.push([copy, causeAt(commit, inbox, 'DEAD_LETTER_REASON_REJECTED', UNASKED)]);
    else if (full)
      unreached.push([
        copy,
        causeAt(commit, inbox, 'DEAD_LETTER_REASON_MAILBOX_FULL', full.message),
      ]);
    else deliver(commit, inbox, copy);
  }
  if (copyTo.length > 0) copyTraffic(commit, entry, destinations);
  // Last, so that news of a message's fate never comes ahead of its copy.
  for (const [copy, cause] of unreached) addDeadLetter(commit, copy, cause);
  return { messageId: entry.message.id, acceptedAtMs: commit.nowMs, receiverCount: inboxes.length };
}

export function causeAt(
  commit: Commit<Routes>,
  inbox: InboxRoute,
  reason: Cause['reason'],
  detail: string,
): Cause {
  const { name, owner } = commit.routes.ownerOf(inbox);
  return { agent: name, owner, inbox: inbox.name, reason, detail };
}

/**
 * Makes a dead letter, unless it is a mere copy of traffic, whose original has its own fate. Call
 * `loadForDelivery` first.
 */
export function addDeadLetter(commit: Commit<Routes>, entry: Entry, cause: Cause): void {
  if (entry.message.addressing === 'ADDRESSING_COPY') return;
  const letter = {
    ...cause,
    inbox: redirectedFrom(commit.routes, entry) ?? cause.inbox,
    detail: cause.detail.slice(0, MAX_DETAIL_LENGTH),
    id: commit.nextId(),
    diedAtMs: commit.nowMs,
    entry: plain(entry),
  };
  commit.deadLetters.add(letter);
  copyFate(commit, letter, false);
}

function refuse(
  commit: Commit<Routes>,
  { submission, addressing, inboxes }: Destinations,
  refusal: StatusError,
): StatusError {
  const { envelope, options, origin } = submission;
  const [fullInbox] = inboxes;
  // Any other sender will try again.
  const isFinal = !fullInbox || options.deadLetterIfRefused || origin.trust === 'TRUST_PLATFORM';
  const copyTo = isFinal ? copyRefusedTo(commit.routes, submission) : [];
  if (copyTo.length > 0) {
    // Nobody has heard it, so nobody owes it a reply.
    const unlabelled = { ...submission, envelope: { ...envelope, replyWith: '' } };
    const entry = toEntry(commit, unlabelled, addressing, inboxes.length);
    copyTraffic(commit, entry, { submission, addressing, inboxes, copyTo });
  }
  if (!options.deadLetterIfRefused) return refusal;
  const cause: Cause = fullInbox
    ? causeAt(commit, fullInbox, 'DEAD_LETTER_REASON_MAILBOX_FULL', refusal.message)
    : {
        agent: envelope.receiver,
        inbox: options.inbox || MAIN_INBOX,
        reason: 'DEAD_LETTER_REASON_RECEIVER_GONE',
        detail: refusal.message,
      };
  addDeadLetter(commit, toEntry(commit, submission, addressing, 1), cause);
  return refusal;
}

function toEntry(
  commit: Commit<Routes>,
  { envelope, options, origin, bytes, traceparent, id = String(commit.nextId()) }: Submission,
  addressing: Addressing,
  receiverCount: number,
): Entry {
  const acceptedAtMs = commit.nowMs;
  const expiresAtMs = options.ttlMs > 0 ? acceptedAtMs + options.ttlMs : 0;
  return {
    message: {
      id,
      acceptedAtMs,
      expiresAtMs,
      origin,
      envelope,
      addressing,
      receiverCount,
      traceparent,
    },
    bytes,
  };
}
