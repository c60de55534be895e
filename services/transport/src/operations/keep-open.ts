import { createEnvelope, envelopeBytes } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { limitReached } from '../rules/fullness.js';
import { plain } from './deliver.js';
import { giveUpAt } from './give-up.js';

/**
 * Moves questions that their reader goes on answering to an inbox which ends with that reader, so
 * that their senders hear of its death. They pass the proxy by, since it has judged them already.
 */
export async function keepOpen(
  change: Change,
  inboxId: number,
  positions: readonly number[],
  keepIn: number,
): Promise<void> {
  const { routes, mailboxes } = change;
  const target = routes.inboxesById.get(keepIn);
  const isFit =
    target?.spec.holdMs !== undefined &&
    target.id !== inboxId &&
    target.agentId === routes.inboxesById.get(inboxId)?.agentId;
  const refuse = (at: readonly number[], detail: string): Promise<void> =>
    giveUpAt(change, inboxId, at, 'DEAD_LETTER_REASON_RECEIVER_GONE', detail);
  if (!isFit) return refuse(positions, 'the inbox that was to keep it open is gone');
  await mailboxes.load([keepIn]);
  for await (const mail of mailboxes.rowsAt(inboxId, positions))
    for (const { position, entry } of mail) {
      const { message } = plain(entry);
      const { performative, sender, receiver, replyWith, conversationId } = message.envelope;
      const envelope = createEnvelope({
        performative,
        sender,
        receiver,
        replyWith,
        conversationId,
      });
      const bytes = envelopeBytes(envelope);
      if (limitReached(change, target, bytes)) {
        await refuse([position], 'the inbox that was to keep it open is full');
        continue;
      }
      mailboxes.settle(inboxId, position);
      mailboxes.edit(keepIn).keepsOpen = true;
      mailboxes.append(keepIn, {
        message: { ...message, envelope, acceptedAtMs: change.nowMs, expiresAtMs: 0 },
        bytes,
      });
    }
}
