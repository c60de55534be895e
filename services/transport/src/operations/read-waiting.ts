import type { Delivery } from '@entente/contracts';
import type { Share } from '@entente/runtime';
import type { Change } from '../commit/change.js';
import { MAX_RESPONSE_BYTES } from '../delivery/feed.js';
import { attemptOf } from '../rules/inbox-state.js';
import { runAround } from '../rules/ranges.js';

/** A response's worth of waiting mail from the position on, and where the rest begins, if there is more. */
export async function readWaiting(
  { mailboxes }: Change,
  inboxId: number,
  position: number,
  maxMessages: number,
  share: Share,
): Promise<{ deliveries: Delivery[]; next?: number }> {
  await mailboxes.load([inboxId]);
  const { mail } = await mailboxes.read(inboxId, position, MAX_RESPONSE_BYTES, share);
  const state = mailboxes.get(inboxId)!;
  let bytes = 0;
  const fitting = mail
    .slice(0, maxMessages)
    .filter(({ entry }, index) => (bytes += entry.bytes) <= MAX_RESPONSE_BYTES || index === 0);
  const after = (fitting.at(-1)?.position ?? state.next) + 1;
  const next = runAround(state.settled, after)?.[1] ?? after;
  return {
    deliveries: fitting.map((one) => ({
      position: one.position,
      attempt: attemptOf(state, one.position),
      message: one.entry.message,
    })),
    next: next < state.next ? next : undefined,
  };
}
