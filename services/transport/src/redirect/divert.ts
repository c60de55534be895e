import {
  copyWith,
  createEnvelope,
  envelopeBytes,
  expectsReply,
  type Mail,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { Entry } from '../log/entry.js';
import type { InboxRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { whyFull } from '../sending/inbox-limits.js';

/**
 * The one way into an inbox, so that no mail gets round the proxy. The inbox must be loaded, with
 * its agent's screen.
 */
export function deliver(commit: Commit<Routes>, inbox: InboxRoute, entry: Entry): void {
  const { routes, mailboxes } = commit;
  const screen = routes.screens.get(inbox.agentId);
  // What is being called back comes first, so newer mail queues behind it.
  if (!screen || mailboxes.get(inbox.id)!.recallAtMs !== undefined)
    mailboxes.append(inbox.id, entry);
  else mailboxes.append(screen.id, forScreening(commit, inbox.id, entry));
}

export function forScreening({ routes }: Commit<Routes>, inboxId: number, entry: Entry): Entry {
  const { message, bytes } = plain(entry);
  const screening = { inboxId, names: routes.groupsOf(message.origin.agent) };
  return { message: copyWith(message, { screening }), bytes };
}

/** As it was before the proxy had to do with it. */
export function plain(entry: Entry): Entry {
  const { message, bytes } = entry;
  if (!message.screening && !message.signature) return entry;
  return { message: copyWith(message, { screening: undefined, signature: undefined }), bytes };
}

/**
 * Tells the proxy, ahead of any answer, that its agent has asked something. A note is a copy, so it
 * never becomes a dead letter.
 */
export function noteQuestion(
  commit: Commit<Routes>,
  screen: InboxRoute,
  asked: Mail,
  only: InboxRoute | undefined,
): void {
  if (!expectsReply(asked.envelope)) return;
  const { performative, replyWith } = asked.envelope;
  const envelope = createEnvelope({ performative, replyWith });
  const bytes = envelopeBytes(envelope);
  if (whyFull(commit, screen, bytes)) return;
  const screening = { inboxId: 0, names: only ? [commit.routes.ownerOf(only).name] : [] };
  commit.mailboxes.append(screen.id, {
    message: { ...asked, envelope, addressing: 'ADDRESSING_COPY', expiresAtMs: 0, screening },
    bytes,
  });
}
