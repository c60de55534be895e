import {
  comesFrom,
  envelopeBytes,
  expectsReply,
  FACILITATOR,
  isRefusal,
  nameKey,
  PLATFORM_ORIGIN,
  refusalEnvelope,
  sendOptions,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { Placed } from '../log/entry.js';
import { isWaiting } from '../log/inbox-state.js';
import { isSameHolder } from '../log/route.js';
import type { Cause } from '../log/sql/dead-letters.js';
import { MIN_BYTES_SAVED } from '../log/sql/shared-bodies.js';
import { loadForDelivery } from '../redirect/divert.js';
import { destinationsOf, nowhere } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { addDeadLetter, causeAt, loadDestinations, post } from '../sending/post.js';
import type { Submission } from '../sending/submission.js';

const MAX_COMMENT_LENGTH = 1000;
/** For each asker. They are in its inbox's state, which must stay small. */
const MAX_PARTLY_UNDELIVERED = 256;

/** What a sender who waits is told. */
export interface Notice {
  comment: string;
  code?: number | undefined;
  /** The refusals that the reader has sent itself. Nobody is told twice. */
  refusals?: readonly Envelope[] | undefined;
}

/** Moves waiting mail to the dead letters, and tells the senders who are waiting for its reply. */
export async function giveUp(
  commit: Commit<Routes>,
  inboxId: number,
  mail: readonly Placed[],
  cause: Cause,
  { comment, code, refusals }: Notice = { comment: cause.detail },
): Promise<void> {
  const wasHandled = commit.mailboxes.get(inboxId)?.keepsOpen;
  const news = wasHandled
    ? `${cause.agent} has stopped answering: ${comment}`
    : `not delivered to ${cause.agent}: ${comment}`;
  await loadForDelivery(commit, new Set());
  for (const { position, entry } of mail) {
    commit.mailboxes.settle(inboxId, position);
    if (!wasHandled) addDeadLetter(commit, entry, cause);
    // Whoever set a time to live has stopped waiting by now.
    if (cause.reason === 'DEAD_LETTER_REASON_EXPIRED' || !isAwaited(entry.message)) continue;
    const { envelope, receiverCount } = entry.message;
    const isLast = receiverCount === 1 || (await countUndelivered(commit, entry.message));
    const isTold = receiverCount === 1 && refusals?.some((one) => answers(one, envelope));
    if (isLast && !isTold) await tellSender(commit, entry.message, { comment: news, code });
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
  refusals?: Notice['refusals'],
): Promise<void> {
  const inbox = commit.routes.inboxesById.get(inboxId);
  // An inbox that is ending gives up all of its mail anyway.
  if (!inbox || positions.length === 0) return;
  for await (const mail of commit.mailboxes.rowsAt(inboxId, positions))
    await giveUp(commit, inboxId, mail, causeAt(commit, inbox, reason, detail), {
      comment: detail,
      refusals,
    });
}

export function expire(
  commit: Commit<Routes>,
  inboxId: number,
  positions: readonly number[],
): Promise<void> {
  const detail = 'its time to live ended before it was read';
  return giveUpAt(commit, inboxId, positions, 'DEAD_LETTER_REASON_EXPIRED', detail);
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
  const summary = `failed ${maxAttempts} times (--max-attempts)${detail && `: ${detail}`}`;
  await giveUpAt(commit, inboxId, spent, reason, summary);
}

function isAwaited({ envelope, addressing }: Mail): boolean {
  return expectsReply(envelope) && !isRefusal(envelope) && addressing !== 'ADDRESSING_COPY';
}

function answers({ receiver, inReplyTo }: Envelope, { sender, replyWith }: Envelope): boolean {
  return inReplyTo === replyWith && nameKey(receiver) === nameKey(sender);
}

/** Counts one of a question's several copies, and says whether nobody is left who may answer. */
async function countUndelivered(
  { routes, mailboxes }: Commit<Routes>,
  { id, acceptedAtMs, envelope, receiverCount }: Mail,
): Promise<boolean> {
  const asker = routes.claimantOf(envelope.replyWith) ?? routes.agent(envelope.sender);
  if (!asker) return false;
  await mailboxes.load([asker.id]);
  const state = mailboxes.edit(asker.id);
  // A replay has the same id, but a later time.
  const key = `${id}@${acceptedAtMs}`;
  const { [key]: before = 0, ...others } = state.undelivered ?? {};
  const isLast = before + 1 >= receiverCount;
  const kept = Object.entries(isLast ? others : { ...others, [key]: before + 1 });
  state.undelivered = Object.fromEntries(kept.slice(-MAX_PARTLY_UNDELIVERED));
  return isLast;
}

async function tellSender(
  commit: Commit<Routes>,
  { envelope: asked, origin, traceparent }: Mail,
  { comment, code }: Notice,
): Promise<void> {
  const sender = commit.routes.agents.get(nameKey(asked.sender));
  // The name may have passed to another holder since.
  const hasChanged = !sender || (origin.verified && !isSameHolder(sender, origin.verified.nameId));
  // A service may ask with another's origin, and pass the news on.
  const isGone =
    hasChanged &&
    !commit.routes.serviceAgents.has(nameKey(asked.sender)) &&
    !commit.routes.claimantOf(asked.replyWith);
  const envelope = refusalEnvelope(
    asked,
    'error',
    FACILITATOR,
    comment.slice(0, MAX_COMMENT_LENGTH),
  );
  if (code !== undefined)
    envelope.parameters.push({ name: 'code', value: { kqml: String(code), bare: false } });
  envelope.receiver ||= origin.agent;
  // Otherwise anyone could have a question refused, by sending a bad one under its sender and label.
  const isBorrowed = !comesFrom(origin, envelope.receiver);
  const submission: Submission = {
    envelope,
    options: sendOptions({}),
    origin: isBorrowed ? { ...PLATFORM_ORIGIN, promptedBy: origin.agent } : PLATFORM_ORIGIN,
    bytes: envelopeBytes(envelope),
    traceparent,
  };
  const destinations = isGone
    ? nowhere(commit.routes, submission, 'the sender is gone')
    : destinationsOf(commit.routes, submission);
  await loadDestinations(commit, [destinations]);
  // If the sender's inbox is full, the dead letter is still there to be found.
  post(commit, destinations);
}
