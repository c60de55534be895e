import {
  nameKey,
  StatusError,
  type Ruling,
  type ScreenMessagesRequest,
  type ScreenMessagesResponse,
} from '@entente/contracts';
import { giveUp, type Notice } from '../delivery/give-up.js';
import type { Commit } from '../log/commit.js';
import type { Placed } from '../log/entry.js';
import { isWaiting, oldestPosition } from '../log/inbox-state.js';
import type { InboxRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { causeAt } from '../sending/post.js';
import { outlivedItsInbox } from './start-and-end.js';

/** Carries out a screen's rulings in order, as far as they still hold. */
export async function screenMessages(
  commit: Commit<Routes>,
  { inboxId, revision: judgedBy, rulings, denialComment, denialCode }: ScreenMessagesRequest,
): Promise<ScreenMessagesResponse> {
  const { routes, mailboxes } = commit;
  const screen = routes.inboxesById.get(inboxId);
  const protection =
    screen?.isScreen && routes.protections.get(nameKey(routes.ownerOf(screen).name));
  if (!protection) throw new StatusError('NOT_FOUND', `the inbox ${inboxId} is no longer screened`);
  const { revision } = protection;
  if (judgedBy < revision) return { applied: 0, revision, nextPositions: {} };

  await mailboxes.load([inboxId]);
  const state = mailboxes.get(inboxId)!;
  const mail = await mailboxes.readAt(
    inboxId,
    rulings.map(({ position }) => position),
  );
  const due = rulings.filter(({ position }) => isWaiting(state, position));
  if (due.some(({ position }, index) => position !== mail[index]?.position))
    throw new StatusError('INVALID_ARGUMENT', 'the rulings are not in order');
  if (due.length > 0 && due[0]!.position !== oldestPosition(state))
    throw new StatusError('FAILED_PRECONDITION', 'a ruling would overtake earlier mail');
  const targets = [...new Set(mail.map(({ entry }) => entry.message.screening!.inboxId))].filter(
    (id) => routes.inboxesById.has(id),
  );
  await mailboxes.load(targets);

  const notice = { comment: denialComment ?? 'it was denied', code: denialCode };
  let done = 0;
  while (done < due.length && (await carryOut(commit, screen, due[done]!, mail[done]!, notice)))
    done++;
  return {
    applied: done < due.length ? rulings.indexOf(due[done]!) : rulings.length,
    revision,
    nextPositions: Object.fromEntries(targets.map((id) => [id, mailboxes.get(id)!.next])),
  };
}

/** False if it must wait. */
async function carryOut(
  commit: Commit<Routes>,
  screen: InboxRoute,
  { signature, targetPosition, denial }: Ruling,
  placed: Placed,
  notice: Notice,
): Promise<boolean> {
  const { routes, mailboxes } = commit;
  const { position, entry } = placed;
  if (position !== oldestPosition(mailboxes.get(screen.id)!)) return false;
  const { inboxId } = entry.message.screening!;
  // A note of the agent's own question is for no inbox.
  if (inboxId === 0) mailboxes.settle(screen.id, position);
  else if (denial || !signature) {
    const cause = causeAt(commit, screen, 'DEAD_LETTER_REASON_DENIED', denial);
    await giveUp(commit, screen.id, [placed], cause, notice);
  } else if (routes.inboxesById.has(inboxId)) {
    const { next, recallAtMs } = mailboxes.get(inboxId)!;
    if (next !== targetPosition || recallAtMs !== undefined) return false;
    const message = { ...entry.message, screening: undefined, signature };
    mailboxes.append(inboxId, { message, bytes: entry.bytes });
    mailboxes.settle(screen.id, position);
  } else await outlivedItsInbox(commit, screen.id, placed);
  return true;
}
