import { createEnvelope, envelopeBytes, type Envelope, type Settlement } from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import { bordersSettled, isScattered, isWaiting, type InboxState } from '../log/inbox-state.js';
import { addRun, includes, toRuns, type Ranges } from '../log/ranges.js';
import { findNewerRows } from '../log/sql/mail.js';
import { plain } from '../redirect/divert.js';
import type { Routes } from '../routing/routes.js';
import { limitReached } from '../sending/inbox-limits.js';
import { expire, giveUpAt } from './give-up.js';
import { retry } from './retries.js';

const REJECTED = 'DEAD_LETTER_REASON_REJECTED';

/**
 * The inbox must be loaded. What is unknown or settled already is ignored, so a repeat is harmless.
 *
 * @param refusals Those that were accepted in the same batch.
 */
export async function settle(
  commit: Commit<Routes>,
  settlement: Settlement,
  refusals?: readonly Envelope[],
): Promise<void> {
  const { inboxId, positions, outcome, reason, keepIn = 0 } = settlement;
  const known = commit.mailboxes.get(inboxId);
  if (!known) return;
  // A reader that has just learnt of its protection refuses unsigned mail, which is about to be judged.
  if (outcome === 'OUTCOME_REJECT' && known.recallAtMs !== undefined) return;
  let waiting = positions.filter((position) => isWaiting(known, position));
  if (isScattered(known)) {
    const leased = new Set(known.readers.flatMap(({ lease }) => lease?.positions ?? []));
    waiting = waiting.filter((position) => leased.has(position) || bordersSettled(known, position));
  }
  if (waiting.length === 0) return;

  endLeases(commit.mailboxes.edit(inboxId), waiting, commit.realMs);
  if (outcome === 'OUTCOME_RETRY') await retry(commit, { ...settlement, positions: waiting });
  else if (outcome === 'OUTCOME_REJECT')
    await giveUpAt(
      commit,
      inboxId,
      waiting,
      REJECTED,
      reason || 'its reader rejected it',
      refusals,
    );
  else if (outcome === 'OUTCOME_EXPIRE') await expire(commit, inboxId, waiting);
  else if (outcome === 'OUTCOME_KEEP_OPEN') await keepOpen(commit, inboxId, waiting, keepIn);
  else for (const [from, to] of toRuns(waiting)) commit.mailboxes.settle(inboxId, from, to);
}

/** Settling shows that a member of a pool is alive, so it also renews the lease on the rest. */
function endLeases({ readers }: InboxState, positions: readonly number[], nowMs: number): void {
  if (!readers[0]?.lease) return;
  const ended = new Set(positions);
  for (const { lease, replica } of readers) {
    const rest = lease!.positions.filter((position) => !ended.has(position));
    if (rest.length < lease!.positions.length && replica !== '')
      lease!.untilMs = nowMs + lease!.durationMs;
    lease!.positions = rest;
  }
}

/**
 * Moves questions that their reader goes on answering to an inbox which ends with that reader, so
 * that their senders hear of its death. They have been delivered, so no redirection applies.
 */
export async function keepOpen(
  commit: Commit<Routes>,
  inboxId: number,
  positions: readonly number[],
  keepIn: number,
): Promise<void> {
  const { routes, mailboxes } = commit;
  const target = routes.inboxesById.get(keepIn);
  const isFit =
    target?.spec.holdMs !== undefined &&
    target.id !== inboxId &&
    target.agentId === routes.inboxesById.get(inboxId)?.agentId;
  const refuse = (at: readonly number[], detail: string): Promise<void> =>
    giveUpAt(commit, inboxId, at, 'DEAD_LETTER_REASON_RECEIVER_GONE', detail);
  if (!isFit) return refuse(positions, 'the inbox that was to keep it open is gone');
  await mailboxes.load([keepIn]);
  for await (const mail of mailboxes.rowsAt(inboxId, positions))
    for (const { position, entry } of mail) {
      const { message } = plain(entry);
      const { performative, sender, receiver, replyWith, conversationId } = message.envelope;
      const fields = { performative, sender, receiver, replyWith, conversationId };
      const envelope = createEnvelope(fields);
      const bytes = envelopeBytes(envelope);
      if (limitReached(commit, target, bytes)) {
        await refuse([position], 'the inbox that was to keep it open is full');
        continue;
      }
      mailboxes.settle(inboxId, position);
      mailboxes.edit(keepIn).keepsOpen = true;
      mailboxes.append(keepIn, {
        message: { ...message, envelope, acceptedAtMs: commit.nowMs, expiresAtMs: 0 },
        bytes,
      });
    }
}

/** Mail from before this process started may have been lost, and its positions used again. */
export async function withoutNewerMail(
  commit: Commit<Routes>,
  settlement: Settlement,
): Promise<Settlement> {
  const { inboxId, acceptedUntilMs } = settlement;
  const positions = settlement.positions.filter(Number.isSafeInteger).sort((a, b) => a - b);
  if (positions.length === 0) return settlement;
  const span: [number, number] = [positions[0]!, positions.at(-1)!];
  const newer: Ranges = [];
  for (const row of await findNewerRows(commit.transaction, inboxId, span, acceptedUntilMs!))
    addRun(newer, row.first, row.last + 1);
  // What this commit has added is in no row yet.
  const { before } = commit.mailboxes.changes.get(inboxId) ?? {};
  const isOld = (position: number): boolean =>
    position < (before?.next ?? Infinity) && !includes(newer, position);
  return { ...settlement, positions: positions.filter(isOld) };
}
