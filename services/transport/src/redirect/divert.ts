// Redirection: all mail for a protected agent goes to one more inbox, its screen. A service reads
// that, and rules on each message (rulings.ts). The transport moves the message itself, so the
// service can neither alter nor lose one. This file is the way into the screen.
import {
  createEnvelope,
  envelopeBytes,
  MAIN_INBOX,
  passedOnIn,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { Entry } from '../log/entry.js';
import type { InboxRoute } from '../log/route.js';
import { questionsIn } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { whyFull } from '../sending/inbox-limits.js';

const ASKED_PER_NOTE = 1000;

/** Loads the inboxes, those that would be told if their mail died, and those that any is redirected to. */
export function loadForDelivery(
  { routes, mailboxes }: Commit<Routes>,
  ids: Set<number>,
): Promise<void> {
  for (const { inboxId } of routes.traffic.followingFates) ids.add(inboxId);
  for (const id of routes.screens.size > 0 ? ids : []) {
    const inbox = routes.inboxesById.get(id);
    const screen = inbox && routes.redirectOf(inbox);
    if (screen) ids.add(screen.id);
  }
  return mailboxes.load(ids);
}

/** The one way into an inbox, so that no mail gets round a redirection. Load it with its screen. */
export function deliver(commit: Commit<Routes>, inbox: InboxRoute, entry: Entry): void {
  const { routes, mailboxes } = commit;
  const screen = routes.redirectOf(inbox);
  // What is being called back comes first, so newer mail queues behind it.
  if (!screen || mailboxes.get(inbox.id)!.recallAtMs !== undefined)
    mailboxes.append(inbox.id, entry);
  else mailboxes.append(screen.id, forScreening(commit, inbox.id, entry));
}

export function forScreening({ routes }: Commit<Routes>, inboxId: number, entry: Entry): Entry {
  const { message, bytes } = plain(entry);
  const screening = { inboxId, names: routes.groupsOf(message.origin.agent) };
  return { message: { ...message, screening }, bytes };
}

/** The name of the inbox that the message was meant for, if it is in a screen. */
export function redirectedFrom(
  routes: Routes,
  { message: { screening } }: Entry,
): string | undefined {
  if (!screening) return undefined;
  return routes.inboxesById.get(screening.inboxId)?.name ?? MAIN_INBOX;
}

/** As it was before it was redirected. */
export function plain(entry: Entry): Entry {
  const { message, bytes } = entry;
  if (!message.screening && !message.signature) return entry;
  return { message: { ...message, screening: undefined, signature: undefined }, bytes };
}

/**
 * Tells the reader of the asker's screen, ahead of any answer, that it has asked something. A note
 * is a copy, so it never becomes a dead letter. It has a sender only if its origin is another agent,
 * which has passed that sender's question on.
 */
export function noteQuestion(
  commit: Commit<Routes>,
  asked: Mail,
  inboxes: readonly InboxRoute[],
): void {
  if (commit.routes.screens.size === 0) return;
  const note = (screen: InboxRoute, fields: Partial<Envelope>): void => {
    const envelope = createEnvelope(fields);
    for (let from = 0; from < inboxes.length; from += ASKED_PER_NOTE) {
      const names = inboxes
        .slice(from, from + ASKED_PER_NOTE)
        .map((inbox) => commit.routes.ownerOf(inbox).name);
      const bytes = envelopeBytes(envelope) + names.join('').length;
      if (whyFull(commit, screen, bytes)) return;
      const screening = { inboxId: 0, names };
      commit.mailboxes.append(screen.id, {
        message: { ...asked, envelope, addressing: 'ADDRESSING_COPY', expiresAtMs: 0, screening },
        bytes,
      });
    }
  };
  const own = commit.routes.screenOf(asked.origin.agent);
  if (own)
    for (const { performative, replyWith } of questionsIn(asked.envelope))
      note(own, { performative, replyWith });
  const askers = passedOnScreen(commit.routes, asked);
  if (!askers) return;
  const { performative, sender, replyWith } = passedOnIn(asked)!;
  note(askers, { performative, sender, replyWith });
}

/** The screen of the agent whose question this `forward` passes on, if it is vouched for. */
export function passedOnScreen(
  routes: Routes,
  mail: Pick<Mail, 'envelope' | 'origin'>,
): InboxRoute | undefined {
  const question = mail.origin.passesOn && routes.screens.size > 0 ? passedOnIn(mail) : undefined;
  return question && routes.screenOf(question.sender);
}
