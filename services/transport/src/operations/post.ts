import {
  copyWith,
  MAIN_INBOX,
  StatusError,
  type Addressing,
  type Receipt,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { judgesAmong, Unheard, type Destinations } from '../rules/addressing.js';
import { BroadcastCopy, type Entry } from '../rules/entry.js';
import { isAtCount, limitReached, whyFull } from '../rules/fullness.js';
import type { Letter } from '../rules/letter.js';
import type { InboxRoute } from '../rules/routes.js';
import type { Cause } from '../sql/dead-letters.js';
import { copyQuestion } from './copy-question.js';
import { deliver, noteQuestion, plain } from './deliver.js';

const MAX_DETAIL_LENGTH = 1000;
const MAX_RECEIVERS_NAMED = 10_000;

export function inboxIdsOf(
  destinations: Destinations | StatusError,
  ids = new Set<number>(),
): Set<number> {
  if (destinations instanceof Unheard) for (const { id } of destinations.watchers) ids.add(id);
  if (destinations instanceof StatusError) return ids;
  for (const { id } of destinations.inboxes) ids.add(id);
  for (const { id } of destinations.watchers) ids.add(id);
  if (destinations.askers) for (const { inbox } of destinations.askers) ids.add(inbox.id);
  if (destinations.screens) for (const { id } of destinations.screens) ids.add(id);
  return ids;
}

/** Stores a letter in all of its inboxes, which must be loaded, or returns why it goes in none. */
export function post(
  change: Change,
  letter: Letter,
  destinations: Destinations | StatusError,
): Receipt | StatusError {
  if (destinations instanceof Unheard) copyRefused(change, letter, [], destinations.watchers);
  if (destinations instanceof StatusError) return refuse(change, letter, destinations);
  const { addressing, inboxes, watchers, askers } = destinations;
  const isDirect = addressing === 'ADDRESSING_DIRECT';
  const refusal = isDirect ? whyFull(change, inboxes[0]!, letter.bytes) : undefined;
  if (refusal) {
    // Any other sender will try again.
    const isFinal = letter.options.deadLetterIfRefused || letter.origin.trust === 'TRUST_PLATFORM';
    if (isFinal && letter.envelope.inReplyTo)
      copyRefused(change, letter, inboxes, judgesAmong(change.routes, watchers));
    return refuse(change, letter, refusal, inboxes[0]);
  }

  const entry = toEntry(change, letter, addressing, inboxes.length);
  const askersScreen = change.routes.screenOf(letter.origin.agent);
  if (askersScreen)
    noteQuestion(change, askersScreen, entry.message, isDirect ? inboxes[0] : undefined);
  if (askers) for (const asker of askers) copyQuestion(change, asker, entry.message, inboxes);
  for (const inbox of inboxes) {
    const copy =
      addressing === 'ADDRESSING_BROADCAST'
        ? new BroadcastCopy(entry, change.routes.ownerOf(inbox).name)
        : entry;
    const full = isDirect ? undefined : whyFull(change, inbox, letter.bytes);
    if (full)
      bury(change, copy, causeAt(change, inbox, 'DEAD_LETTER_REASON_MAILBOX_FULL', full.message));
    else deliver(change, inbox, copy);
  }
  if (watchers.length > 0) copyTraffic(change, entry, destinations);
  return { messageId: entry.message.id, acceptedAtMs: change.nowMs, receiverCount: inboxes.length };
}

export function causeAt(
  change: Change,
  inbox: InboxRoute,
  reason: Cause['reason'],
  detail: string,
): Cause {
  const { name, owner } = change.routes.ownerOf(inbox);
  return { agent: name, owner, inbox: inbox.name, reason, detail };
}

/** Makes a dead letter, unless it is a mere copy of traffic, whose original has its own fate. */
export function bury(change: Change, entry: Entry, cause: Cause): void {
  const { addressing, screening } = entry.message;
  if (addressing === 'ADDRESSING_COPY') return;
  change.deadLetters.add({
    ...cause,
    ...(screening && {
      inbox: change.routes.inboxesById.get(screening.inboxId)?.name ?? MAIN_INBOX,
    }),
    detail: cause.detail.slice(0, MAX_DETAIL_LENGTH),
    id: change.nextId(),
    diedAtMs: change.nowMs,
    entry: plain(entry),
  });
}

function refuse(
  change: Change,
  letter: Letter,
  refusal: StatusError,
  fullInbox?: InboxRoute,
): StatusError {
  if (!letter.options.deadLetterIfRefused) return refusal;
  const cause: Cause = fullInbox
    ? causeAt(change, fullInbox, 'DEAD_LETTER_REASON_MAILBOX_FULL', refusal.message)
    : {
        agent: letter.envelope.receiver,
        inbox: letter.options.inbox || MAIN_INBOX,
        reason: 'DEAD_LETTER_REASON_RECEIVER_GONE',
        detail: refusal.message,
      };
  bury(change, toEntry(change, letter, 'ADDRESSING_DIRECT', 1), cause);
  return refusal;
}

function toEntry(
  change: Change,
  { envelope, options, origin, bytes, traceparent }: Letter,
  addressing: Addressing,
  receiverCount: number,
): Entry {
  const acceptedAtMs = change.nowMs;
  const expiresAtMs = options.ttlMs > 0 ? acceptedAtMs + options.ttlMs : 0;
  const id = String(change.nextId());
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
  change: Change,
  letter: Letter,
  inboxes: readonly InboxRoute[],
  watchers: readonly InboxRoute[],
): void {
  if (watchers.length === 0) return;
  const addressing = 'ADDRESSING_DIRECT';
  const unlabelled = { ...letter, envelope: { ...letter.envelope, replyWith: '' } };
  const entry = toEntry(change, unlabelled, addressing, inboxes.length);
  copyTraffic(change, entry, { addressing, inboxes, watchers });
}

function copyTraffic(
  change: Change,
  { message, bytes: ownBytes }: Entry,
  { addressing, inboxes, watchers, namesReceivers }: Destinations,
): void {
  let receivers: string[] | undefined;
  let bytes = ownBytes;
  let shared: Entry | undefined;
  for (const inbox of watchers) {
    // Under load, most copies for a sampling reader are only counted, so nothing is made for those.
    if (!receivers && !isAtCount(change, inbox)) {
      const named = namesReceivers ? inboxes.slice(0, MAX_RECEIVERS_NAMED) : [];
      receivers = named.map((one) => change.routes.ownerOf(one).name);
      for (const name of receivers) bytes += name.length;
    }
    if (!receivers || isAtCount(change, inbox) || limitReached(change, inbox, bytes)) {
      change.mailboxes.edit(inbox.id).missedCopies++;
      continue;
    }
    const missedBefore = change.mailboxes.get(inbox.id)!.missedCopies;
    if (shared?.message.copy!.missedBefore !== missedBefore) {
      const receiver =
        addressing === 'ADDRESSING_DIRECT' && inboxes[0] && change.routes.ownerOf(inboxes[0]);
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
    deliver(change, inbox, shared);
  }
}
