import {
  comesFrom,
  DENIED_STATUS,
  envelopeBytes,
  expectsReply,
  FACILITATOR,
  isPlatformName,
  isRefusal,
  nameKey,
  PLATFORM_ORIGIN,
  refusalEnvelope,
  sendOptions,
  type Mail,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { Placed } from '../log/entry.js';
import { isWaiting } from '../log/inbox-state.js';
import { isSameHolder } from '../log/route.js';
import type { Cause } from '../log/sql/dead-letters.js';
import { MIN_BYTES_SAVED } from '../log/sql/shared-bodies.js';
import { destinationsOf, Unheard } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { addDeadLetter, causeAt, inboxIdsOf, post } from '../sending/post.js';
import type { Submission } from '../sending/submission.js';

const MAX_COMMENT_LENGTH = 1000;

/** Moves waiting mail to the dead letters, and tells the senders who are waiting for its reply. */
export async function giveUp(
  commit: Commit<Routes>,
  inboxId: number,
  mail: readonly Placed[],
  cause: Cause,
): Promise<void> {
  const wasHandled = commit.mailboxes.get(inboxId)?.keepsOpen;
  const news = wasHandled
    ? `${cause.agent} has stopped answering: ${cause.detail}`
    : `not delivered to ${cause.agent}: ${isDenial(cause) ? 'its proxy denied it' : cause.detail}`;
  for (const { position, entry } of mail) {
    commit.mailboxes.settle(inboxId, position);
    if (!wasHandled) addDeadLetter(commit, entry, cause);
    // Whoever set a time to live has stopped waiting by now.
    if (cause.reason !== 'DEAD_LETTER_REASON_EXPIRED' && isAwaited(entry.message))
      await tellSender(commit, entry.message, cause, news);
  }
  // Now, while a body that they share with the mail is still there, and so that they can be let go.
  if (mail.some(({ entry }) => entry.bytes >= MIN_BYTES_SAVED) || mail.length > 1)
    await commit.deadLetters.write();
}

export async function giveUpAt(
  commit: Commit<Routes>,
  inboxId: number,
  positions: readonly number[],
  reason: Cause['reason'],
  detail: string,
): Promise<void> {
  const inbox = commit.routes.inboxesById.get(inboxId);
  // An inbox that is ending gives up all of its mail anyway.
  if (!inbox || positions.length === 0) return;
  for await (const mail of commit.mailboxes.rowsAt(inboxId, positions))
    await giveUp(commit, inboxId, mail, causeAt(commit, inbox, reason, detail));
}

export function expire(
  commit: Commit<Routes>,
  inboxId: number,
  positions: readonly number[],
): Promise<void> {
  return giveUpAt(
    commit,
    inboxId,
    positions,
    'DEAD_LETTER_REASON_EXPIRED',
    'its time to live ended before it was read',
  );
}

/** Counts a failure against each message, and gives up on those that have had too many. */
export async function countFailure(
  commit: Commit<Routes>,
  inboxId: number,
  positions: readonly number[],
  reason: Cause['reason'],
  detail: string,
): Promise<void> {
  const state = commit.mailboxes.edit(inboxId);
  const { maxAttempts } = commit.settings;
  const spent = positions.filter(
    (position) =>
      isWaiting(state, position) &&
      (state.failures[position] = (state.failures[position] ?? 0) + 1) >= maxAttempts,
  );
  await giveUpAt(
    commit,
    inboxId,
    spent,
    reason,
    `failed ${maxAttempts} times (--max-attempts)${detail && `: ${detail}`}`,
  );
}

/** With several receivers, another may yet answer. */
function isAwaited({ envelope, receiverCount, addressing }: Mail): boolean {
  return (
    expectsReply(envelope) &&
    !isRefusal(envelope) &&
    receiverCount === 1 &&
    addressing !== 'ADDRESSING_COPY'
  );
}

/** An agent's rules are its own affair, so the sender is told no more than this. */
function isDenial({ reason }: Cause): boolean {
  return reason === 'DEAD_LETTER_REASON_DENIED';
}

async function tellSender(
  commit: Commit<Routes>,
  { envelope: asked, origin, traceparent }: Mail,
  cause: Cause,
  news: string,
): Promise<void> {
  const sender = commit.routes.agents.get(nameKey(asked.sender));
  // The name may have passed to another holder since.
  const hasChanged = !sender || (origin.verified && !isSameHolder(sender, origin.verified.nameId));
  // The facilitator asks with another's origin, and passes the news on.
  const isGone = hasChanged && !isPlatformName(asked.sender);
  const envelope = refusalEnvelope(asked, 'error', FACILITATOR, news.slice(0, MAX_COMMENT_LENGTH));
  if (isDenial(cause))
    envelope.parameters.push({ name: 'code', value: { kqml: String(DENIED_STATUS), bare: false } });
  envelope.receiver ||= origin.agent;
  // Otherwise anyone could have a question refused, by sending a bad one under its sender and label.
  const isBorrowed = !isPlatformName(envelope.receiver) && !comesFrom(origin, envelope.receiver);
  const submission: Submission = {
    envelope,
    options: sendOptions({}),
    origin: isBorrowed ? { ...PLATFORM_ORIGIN, promptedBy: origin.agent } : PLATFORM_ORIGIN,
    bytes: envelopeBytes(envelope),
    traceparent,
  };
  const destinations = isGone
    ? new Unheard(commit.routes, submission, 'the sender is gone')
    : destinationsOf(commit.routes, submission);
  await commit.mailboxes.load(inboxIdsOf(destinations));
  // If the sender's inbox is full, the dead letter is still there to be found.
  post(commit, submission, destinations);
}
