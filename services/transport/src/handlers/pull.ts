import {
  checkAmount,
  onAbort,
  shown,
  StatusError,
  Wakeup,
  type CallContext,
  type Delivery,
  type PullMessagesRequest,
  type PullMessagesResponse,
} from '@entente/contracts';
import type { Share } from '@entente/runtime';
import type { Access } from '../access.js';
import { runFor } from '../agents/names.js';
import { markRead } from '../agents/register.js';
import { expire } from '../delivery/give-up.js';
import { MAX_RESPONSE_BYTES } from '../delivery/mail-source.js';
import type { DeliveryDeps } from '../delivery/streams.js';
import type { Commit } from '../log/commit.js';
import {
  attemptOf,
  expiryOf,
  isBackingOff,
  isWithheld,
  oldestDeliverable,
  type InboxState,
} from '../log/inbox-state.js';
import { withMemory } from '../log/memory.js';
import { runAround } from '../log/ranges.js';
import type { Routes } from '../routing/routes.js';
import { pageSizeOf } from './paging.js';

const DEFAULT_PULL_SIZE = 100;
const MAX_PULL_WAIT_MS = 60_000;

export async function pull(
  { committer, watch, clock, telemetry, stopping }: DeliveryDeps,
  request: PullMessagesRequest,
  context: CallContext,
): Promise<PullMessagesResponse> {
  checkAmount('wait_ms', request.waitMs, { max: MAX_PULL_WAIT_MS });
  const wakeup = new Wakeup();
  let isOver = request.waitMs === 0;
  const end = (): void => {
    isOver = true;
    wakeup.notify();
  };
  const cleanUps = [
    clock.after(request.waitMs, end),
    onAbort(context.signal, end),
    onAbort(stopping, end),
  ];
  let stopWatching: (() => void) | undefined;
  try {
    for (;;) {
      const { state, ...response } = await withMemory(context, (share) =>
        runFor(committer, context, async (commit, access) => {
          const pulled = await pullNow(commit, access, request, share);
          // From now, since a later operation of this very commit may bring mail.
          stopWatching?.();
          stopWatching = watch.watch(pulled.inboxId, wakeup.notify);
          return pulled;
        }),
      );
      telemetry.delivered(response.deliveries);
      if (response.deliveries.length > 0) return response;
      // All that it read had expired, and there is more.
      if (!isWithheld(state) && oldestDeliverable(state) < state.next) continue;
      if (isOver) return response;
      await wakeup.wait();
      if (isOver) return response;
    }
  } finally {
    stopWatching?.();
    for (const cleanUp of cleanUps) cleanUp();
  }
}

async function pullNow(
  commit: Commit<Routes>,
  access: Access,
  { agent, inbox, maxMessages }: PullMessagesRequest,
  share: Share,
): Promise<PullMessagesResponse & { state: InboxState }> {
  const { mailboxes, nowMs } = commit;
  const inboxId = access.inbox(commit.routes, agent, inbox, 'read').id;
  markRead(commit, inboxId);
  await mailboxes.load([inboxId]);
  if (mailboxes.get(inboxId)!.readers.length > 0) {
    throw new StatusError(
      'FAILED_PRECONDITION',
      `this inbox of ${shown(agent)} has a reader; use PeekInbox to look without disturbing it`,
    );
  }
  if (isWithheld(mailboxes.get(inboxId)!))
    return { inboxId, deliveries: [], state: mailboxes.get(inboxId)! };
  const size = pageSizeOf(maxMessages, DEFAULT_PULL_SIZE);
  const state = mailboxes.get(inboxId)!;
  const waiting = await readWaiting(commit, inboxId, oldestDeliverable(state), size, share);
  const deliveries = waiting.deliveries.filter(({ position }) => !isBackingOff(state, position));
  const expired = new Set(
    deliveries.filter(
      ({ position, message }) => expiryOf(mailboxes.get(inboxId)!, position, message!) <= nowMs,
    ),
  );
  const positions = [...expired].map(({ position }) => position);
  await expire(commit, inboxId, positions);
  return {
    inboxId,
    deliveries: deliveries.filter((delivery) => !expired.has(delivery)),
    state: mailboxes.get(inboxId)!,
  };
}

/** A response's worth of waiting mail from the position on, and where the rest begins, if there is more. */
export async function readWaiting(
  { mailboxes }: Commit<Routes>,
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
