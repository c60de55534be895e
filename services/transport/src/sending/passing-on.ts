// A `forward` can name any asker, and whoever answers that asker would be speaking for a stranger.
import {
  comesFrom,
  envelopeToKqml,
  forwardedIn,
  nameKey,
  passedOnIn,
  StatusError,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { print } from '@entente/kqml';
import type { Access } from '../access.js';
import type { Commit } from '../log/commit.js';
import { plain } from '../redirect/divert.js';
import type { Routes } from '../routing/routes.js';
import type { Submission } from './submission.js';

/** Marks the origin of a `forward` whose sender holds the question in it, or could ask it as the asker. */
export async function vouchForPassingOn(
  commit: Commit<Routes>,
  access: Access,
  submission: Submission,
): Promise<void> {
  const { origin } = submission;
  const question = passedOnIn(submission);
  if (!question) return;
  const held = await heldQuestion(commit, submission);
  const isHeld = held !== undefined && essenceOf(held) === essenceOf(question);
  const mayBorrow =
    origin.trust === 'TRUST_ASSERTED' &&
    !(access.originOf(commit.routes, { ...submission, envelope: question }) instanceof StatusError);
  if (isHeld || mayBorrow)
    submission.origin = { ...origin, passesOn: (isHeld ? held : question).replyWith };
}

async function heldQuestion(
  { routes, mailboxes }: Commit<Routes>,
  { origin, options: { heldAt } }: Submission,
): Promise<Envelope | undefined> {
  const inboxId = routes.agents.get(nameKey(origin.agent))?.id;
  if (!heldAt || inboxId === undefined) return undefined;
  await mailboxes.load([inboxId]);
  for await (const [held] of mailboxes.rowsAt(inboxId, [heldAt])) {
    const mail = held && plain(held.entry).message;
    if (mail && mail.addressing !== 'ADDRESSING_COPY') return questionIn(mail);
  }
  return undefined;
}

/** It may have come in a `forward` itself, from its asker or from one that was vouched for. */
function questionIn(mail: Mail): Envelope | undefined {
  if (mail.origin.passesOn) return passedOnIn(mail);
  const inner = forwardedIn(mail.envelope);
  return inner && comesFrom(mail.origin, inner.sender) ? inner : mail.envelope;
}

/** Without what a wrapper may supply. KQML text has no types, so none are compared. */
function essenceOf(question: Envelope): string {
  const bare = { ...question, receiver: '', conversationId: '', replyByMs: 0, layout: '' };
  return print([...envelopeToKqml(bare).elements]);
}
