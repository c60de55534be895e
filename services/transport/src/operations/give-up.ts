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
import type { Change } from '../commit/change.js';
import { destinationsOf, Unheard } from '../rules/addressing.js';
import type { Placed } from '../rules/entry.js';
import { isWaiting } from '../rules/inbox-state.js';
import type { Letter } from '../rules/letter.js';
import { isSameHolder } from '../rules/routes.js';
import type { Cause } from '../sql/dead-letters.js';
import { MIN_BYTES_SAVED } from '../sql/shared-bodies.js';
import { bury, causeAt, inboxIdsOf, post } from './post.js';

const MAX_COMMENT_LENGTH = 1000;

/** Moves waiting mail to the dead letters, and tells the senders who are waiting for its reply. */
export async function giveUp(
  change: Change,
  inboxId: number,
  mail: readonly Placed[],
  cause: Cause,
): Promise<void> {
  const wasHandled = change.mailboxes.get(inboxId)?.keepsOpen;
  const news = wasHandled
    ? `${cause.agent} has stopped answering: ${cause.detail}`
    : `not delivered to ${cause.agent}: ${isDenial(cause) ? 'its proxy denied it' : cause.detail}`;
  for (const { position, entry } of mail) {
    change.mailboxes.settle(inboxId, position);
    if (!wasHandled) bury(change, entry, cause);
    // Whoever set a time to live has stopped waiting by now.
    if (cause.reason !== 'DEAD_LETTER_REASON_EXPIRED' && isAwaited(entry.message))
      await tellSender(change, entry.message, cause, news);
  }
  // Now, while a body that they share with the mail is still there, and so that they can be let go.
  if (mail.some(({ entry }) => entry.bytes >= MIN_BYTES_SAVED) || mail.length > 1)
    await change.deadLetters.write();
}

export async function giveUpAt(
  change: Change,
  inboxId: number,
  positions: readonly number[],
  reason: Cause['reason'],
  detail: string,
): Promise<void> {
  const inbox = change.routes.inboxesById.get(inboxId);
  // An inbox that is ending gives up all of its mail anyway.
  if (!inbox || positions.length === 0) return;
  for await (const mail of change.mailboxes.rowsAt(inboxId, positions))
    await giveUp(change, inboxId, mail, causeAt(change, inbox, reason, detail));
}

export function expire(
  change: Change,
  inboxId: number,
  positions: readonly number[],
): Promise<void> {
  return giveUpAt(
    change,
    inboxId,
    positions,
    'DEAD_LETTER_REASON_EXPIRED',
    'its time to live ended before it was read',
  );
}

/** Counts a failure against each message, and gives up on those that have had too many. */
export async function strike(
  change: Change,
  inboxId: number,
  positions: readonly number[],
  reason: Cause['reason'],
  detail: string,
): Promise<void> {
  const state = change.mailboxes.edit(inboxId);
  const { maxAttempts } = change.settings;
  const spent = positions.filter(
    (position) =>
      isWaiting(state, position) &&
      (state.strikes[position] = (state.strikes[position] ?? 0) + 1) >= maxAttempts,
  );
  await giveUpAt(
    change,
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
  change: Change,
  { envelope: asked, origin, traceparent }: Mail,
  cause: Cause,
  news: string,
): Promise<void> {
  const sender = change.routes.agents.get(nameKey(asked.sender));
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
  const letter: Letter = {
    envelope,
    options: sendOptions({}),
    origin: isBorrowed ? { ...PLATFORM_ORIGIN, promptedBy: origin.agent } : PLATFORM_ORIGIN,
    bytes: envelopeBytes(envelope),
    traceparent,
  };
  const destinations = isGone
    ? new Unheard(change.routes, letter, 'the sender is gone')
    : destinationsOf(change.routes, letter);
  await change.mailboxes.load(inboxIdsOf(destinations));
  // If the sender's inbox is full, the dead letter is still there to be found.
  post(change, letter, destinations);
}
