import {
  copyWith,
  createEnvelope,
  envelopeBytes,
  MAIN_INBOX,
  StatusError,
  type Addressing,
  type Mail,
  type Receipt,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import { BroadcastCopy, type Entry } from '../log/entry.js';
import type { InboxRoute } from '../log/route.js';
import type { Cause } from '../log/sql/dead-letters.js';
import { deliver, noteQuestion, plain } from '../redirect/divert.js';
import { judgesAmong, Unheard, type Asker, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { isAtCount, limitReached, whyFull } from './inbox-limits.js';
import type { Submission } from './submission.js';

const MAX_DETAIL_LENGTH = 1000;
const MAX_RECEIVERS_NAMED = 10_000;
const RECEIVERS_PER_COPY = 1000;

export function inboxIdsOf(
  destinations: Destinations | StatusError,
  ids = new Set<number>(),
): Set<number> {
  if (destinations instanceof Unheard) for (const { id } of destinations.copyTo) ids.add(id);
  if (destinations instanceof StatusError) return ids;
  for (const { id } of destinations.inboxes) ids.add(id);
  for (const { id } of destinations.copyTo) ids.add(id);
  if (destinations.askers) for (const { inbox } of destinations.askers) ids.add(inbox.id);
  if (destinations.screens) for (const { id } of destinations.screens) ids.add(id);
  return ids;
}

/** Stores a letter in all of its inboxes, which must be loaded, or returns why it goes in none. */
export function post(
  commit: Commit<Routes>,
  submission: Submission,
  destinations: Destinations | StatusError,
): Receipt | StatusError {
  if (destinations instanceof Unheard) copyRefused(commit, submission, [], destinations.copyTo);
  if (destinations instanceof StatusError) return refuse(commit, submission, destinations);
  const { addressing, inboxes, copyTo, askers } = destinations;
  const isDirect = addressing === 'ADDRESSING_DIRECT';
  const refusal = isDirect ? whyFull(commit, inboxes[0]!, submission.bytes) : undefined;
  if (refusal) {
    // Any other sender will try again.
    const isFinal =
      submission.options.deadLetterIfRefused || submission.origin.trust === 'TRUST_PLATFORM';
    if (isFinal && submission.envelope.inReplyTo)
      copyRefused(commit, submission, inboxes, judgesAmong(commit.routes, copyTo));
    return refuse(commit, submission, refusal, inboxes[0]);
  }

  const entry = toEntry(commit, submission, addressing, inboxes.length);
  const askersScreen = commit.routes.screenOf(submission.origin.agent);
  if (askersScreen)
    noteQuestion(commit, askersScreen, entry.message, isDirect ? inboxes[0] : undefined);
  if (askers) for (const asker of askers) copyQuestion(commit, asker, entry.message, inboxes);
  for (const inbox of inboxes) {
    const copy =
      addressing === 'ADDRESSING_BROADCAST'
        ? new BroadcastCopy(entry, commit.routes.ownerOf(inbox).name)
        : entry;
    const full = isDirect ? undefined : whyFull(commit, inbox, submission.bytes);
    if (full)
      addDeadLetter(
        commit,
        copy,
        causeAt(commit, inbox, 'DEAD_LETTER_REASON_MAILBOX_FULL', full.message),
      );
    else deliver(commit, inbox, copy);
  }
  if (copyTo.length > 0) copyTraffic(commit, entry, destinations);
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

/** Makes a dead letter, unless it is a mere copy of traffic, whose original has its own fate. */
export function addDeadLetter(commit: Commit<Routes>, entry: Entry, cause: Cause): void {
  const { addressing, screening } = entry.message;
  if (addressing === 'ADDRESSING_COPY') return;
  commit.deadLetters.add({
    ...cause,
    ...(screening && {
      inbox: commit.routes.inboxesById.get(screening.inboxId)?.name ?? MAIN_INBOX,
    }),
    detail: cause.detail.slice(0, MAX_DETAIL_LENGTH),
    id: commit.nextId(),
    diedAtMs: commit.nowMs,
    entry: plain(entry),
  });
}

function refuse(
  commit: Commit<Routes>,
  submission: Submission,
  refusal: StatusError,
  fullInbox?: InboxRoute,
): StatusError {
  if (!submission.options.deadLetterIfRefused) return refusal;
  const cause: Cause = fullInbox
    ? causeAt(commit, fullInbox, 'DEAD_LETTER_REASON_MAILBOX_FULL', refusal.message)
    : {
        agent: submission.envelope.receiver,
        inbox: submission.options.inbox || MAIN_INBOX,
        reason: 'DEAD_LETTER_REASON_RECEIVER_GONE',
        detail: refusal.message,
      };
  addDeadLetter(commit, toEntry(commit, submission, 'ADDRESSING_DIRECT', 1), cause);
  return refusal;
}

function toEntry(
  commit: Commit<Routes>,
  { envelope, options, origin, bytes, traceparent }: Submission,
  addressing: Addressing,
  receiverCount: number,
): Entry {
  const acceptedAtMs = commit.nowMs;
  const expiresAtMs = options.ttlMs > 0 ? acceptedAtMs + options.ttlMs : 0;
  const id = String(commit.nextId());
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

/** Nobody has heard it, so nobody owes it a reply. Its receiver count is 0 if the receiver is gone. */
function copyRefused(
  commit: Commit<Routes>,
  submission: Submission,
  inboxes: readonly InboxRoute[],
  copyTo: readonly InboxRoute[],
): void {
  if (copyTo.length === 0) return;
  const addressing = 'ADDRESSING_DIRECT';
  const unlabelled = { ...submission, envelope: { ...submission.envelope, replyWith: '' } };
  const entry = toEntry(commit, unlabelled, addressing, inboxes.length);
  copyTraffic(commit, entry, { addressing, inboxes, copyTo });
}

function copyTraffic(
  commit: Commit<Routes>,
  { message, bytes: ownBytes }: Entry,
  { addressing, inboxes, copyTo, namesReceivers }: Destinations,
): void {
  let receivers: string[] | undefined;
  let bytes = ownBytes;
  let shared: Entry | undefined;
  for (const inbox of copyTo) {
    // Under load, most copies for a sampling reader are only counted, so nothing is made for those.
    if (!receivers && !isAtCount(commit, inbox)) {
      const named = namesReceivers ? inboxes.slice(0, MAX_RECEIVERS_NAMED) : [];
      receivers = named.map((one) => commit.routes.ownerOf(one).name);
      for (const name of receivers) bytes += name.length;
    }
    if (!receivers || isAtCount(commit, inbox) || limitReached(commit, inbox, bytes)) {
      commit.mailboxes.edit(inbox.id).missedCopies++;
      continue;
    }
    const missedBefore = commit.mailboxes.get(inbox.id)!.missedCopies;
    if (shared?.message.copy!.missedBefore !== missedBefore) {
      const receiver =
        addressing === 'ADDRESSING_DIRECT' && inboxes[0] && commit.routes.ownerOf(inboxes[0]);
      const receiverId = (receiver && receiver.owner) || '';
      const copy = { addressing, receiverId, missedBefore, receivers, receiverIds: [] };
      // A copy is a record of what was said, so it does not expire with the message.
      shared = {
        message: copyWith(message, {
          addressing: 'ADDRESSING_COPY' as const,
          expiresAtMs: 0,
          copy,
        }),
        bytes,
      };
    }
    deliver(commit, inbox, shared);
  }
}

/** Tells an asker who got its question. The commit is the question's, so no answer comes first. */
export function copyQuestion(
  commit: Commit<Routes>,
  { inbox, label }: Asker,
  question: Mail,
  receiverInboxes: readonly InboxRoute[],
): void {
  const { performative, sender, receiver } = question.envelope;
  const envelope = createEnvelope({ performative, sender, receiver, replyWith: label });
  for (let from = 0; from < receiverInboxes.length; from += RECEIVERS_PER_COPY) {
    const agents = receiverInboxes
      .slice(from, from + RECEIVERS_PER_COPY)
      .map((one) => commit.routes.ownerOf(one));
    const copy = {
      addressing: question.addressing,
      receiverId: '',
      missedBefore: 0,
      receivers: agents.map(({ name }) => name),
      receiverIds: agents.map(({ owner }) => owner ?? ''),
    };
    const bytes = envelopeBytes(envelope) + Buffer.byteLength(JSON.stringify(copy));
    // The answers would find no room either.
    if (limitReached(commit, inbox, bytes)) return;
    const message: Mail = {
      ...question,
      envelope,
      addressing: 'ADDRESSING_COPY',
      expiresAtMs: 0,
      traceparent: '',
      copy,
    };
    deliver(commit, inbox, { message, bytes });
  }
}
