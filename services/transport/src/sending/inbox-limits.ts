import { overLimit, shown, type StatusError } from '@entente/contracts';
import { waitingCount, type InboxState } from '../log/inbox-state.js';
import type { InboxRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import type { TransportSettings } from '../settings.js';

interface View {
  routes: Routes;
  settings: TransportSettings;
  mailboxes: { get(id: number): InboxState | undefined };
}

export function whyFull(view: View, inbox: InboxRoute, bytes: number): StatusError | undefined {
  const limit = limitReached(view, inbox, bytes);
  if (!limit) return undefined;
  return overLimit(
    `the inbox ${shown(inbox.name)} of ${shown(view.routes.ownerOf(inbox).name)} is full: the limit is ${limit}`,
  );
}

/**
 * Far cheaper than an error, for copies of traffic, most of which may meet a full inbox. What has
 * been redirected counts towards the platform's limits, though not the inbox's own.
 */
export function limitReached(
  { routes, settings, mailboxes }: View,
  inbox: InboxRoute,
  bytes: number,
): string | undefined {
  const state = mailboxes.get(inbox.id)!;
  const redirect = routes.redirectOf(inbox);
  const redirected = redirect && mailboxes.get(redirect.id);
  const { maxMailboxMessages, maxMailboxSize } = settings;
  const maxMessages = Math.min(inbox.spec.maxMessages || Infinity, maxMailboxMessages);
  const maxBytes = Math.min(inbox.spec.maxBytes || Infinity, maxMailboxSize);
  const count = waitingCount(state);
  const size = state.bytes + bytes;
  const isOverCount =
    count >= maxMessages || (redirected && count + waitingCount(redirected) >= maxMailboxMessages);
  const isOverSize = size > maxBytes || (redirected && size + redirected.bytes > maxMailboxSize);
  if (!isOverCount && !isOverSize) return undefined;
  return isOverCount
    ? `${maxMessages} messages (--max-mailbox-messages)`
    : `${maxBytes} bytes (--max-mailbox-size)`;
}

/** Whether the inbox holds as many messages as its own spec allows. */
export function isAtCount({ mailboxes }: View, { id, spec }: InboxRoute): boolean {
  return spec.maxMessages > 0 && waitingCount(mailboxes.get(id)!) >= spec.maxMessages;
}
