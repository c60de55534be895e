import { createEnvelope, envelopeBytes, enumWord, type Mail } from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { Entry } from '../log/entry.js';
import type { InboxRoute } from '../log/route.js';
import type { StoredDeadLetter } from '../log/sql/dead-letters.js';
import { deliver } from '../redirect/divert.js';
import { copyFateTo, type Asker, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { isAtCount, limitReached } from './inbox-limits.js';

const MAX_RECEIVERS_NAMED = 10_000;

const RECEIVERS_PER_COPY = 1000;

/** A copy that finds no room is counted, and never holds the original up. */
export function copyTraffic(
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
        message: Object.assign({}, message, {
          addressing: 'ADDRESSING_COPY',
          expiresAtMs: 0,
          copy,
        }),
        bytes,
      };
    }
    deliver(commit, inbox, shared);
  }
}

/** Tells those who follow fates that a message has become this letter, or is replayed from it. */
export function copyFate(
  commit: Commit<Routes>,
  { id, agent, reason, detail, entry }: StoredDeadLetter,
  isReplay: boolean,
): void {
  const { message } = entry;
  const bytes = entry.bytes + agent.length + detail.length;
  for (const inbox of copyFateTo(commit.routes, message)) {
    if (limitReached(commit, inbox, bytes)) {
      commit.mailboxes.edit(inbox.id).missedCopies++;
      continue;
    }
    const copy = {
      addressing: message.addressing,
      receiverId: '',
      missedBefore: commit.mailboxes.get(inbox.id)!.missedCopies,
      receivers: [agent],
      receiverIds: [],
      fate: { deadLetterId: id, isReplay, reason: enumWord(reason, 'DEAD_LETTER_REASON_'), detail },
    };
    const times = { acceptedAtMs: commit.nowMs, expiresAtMs: 0 };
    deliver(commit, inbox, {
      message: Object.assign({}, message, times, { addressing: 'ADDRESSING_COPY', copy }),
      bytes,
    });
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
