import { randomUUID } from 'node:crypto';
import {
  checkAmount,
  checkName,
  invalid,
  onAbort,
  shown,
  StatusError,
  Wakeup,
  type CallContext,
  type PullMessagesRequest,
  type PullMessagesResponse,
  type TransportHandlers,
} from '@entente/contracts';
import type { Share } from '@entente/runtime';
import type { Change } from '../commit/change.js';
import type { Core } from '../core.js';
import type { Streams } from '../delivery/streams.js';
import { drainAll } from '../operations/end-inbox.js';
import { expire } from '../operations/give-up.js';
import { renewLease } from '../operations/lease.js';
import { readWaiting } from '../operations/read-waiting.js';
import { closeReader } from '../operations/readers.js';
import { watermarkOf } from '../operations/unjudged-mail.js';
import { markRead } from '../operations/unread-names.js';
import type { Access } from '../rules/access.js';
import { isWithheld, waitingCount, type InboxState } from '../rules/inbox-state.js';
import { runFor } from '../operations/run-for.js';
import { pageSizeOf } from './paging.js';
import { withMemory } from './with-memory.js';

type ReceiveHandlers = Pick<
  TransportHandlers,
  'receiveMessages' | 'pullMessages' | 'getWatermark' | 'renewLease' | 'closeReader'
>;

const DEFAULT_WINDOW = { messages: 256, bytes: 4 * 1024 * 1024 };
const MAX_WINDOW = { messages: 10_000, bytes: 64 * 1024 * 1024 };
const DEFAULT_LEASE_MS = 10_000;
const DEFAULT_PULL_SIZE = 100;
const MAX_PULL_WAIT_MS = 60_000;

export function receiveHandlers(core: Core, streams: Streams): ReceiveHandlers {
  const { committer } = core;
  return {
    receiveMessages(request, context) {
      if (typeof request.mode !== 'string')
        throw invalid(`the read mode ${String(request.mode)} is unknown`);
      checkAmount('max_bytes', request.maxBytes);
      checkAmount('lease_ms', request.leaseMs);
      const id = request.readerId || randomUUID();
      checkName('the reader id', id);
      const window = {
        messages: Math.min(request.maxMessages || DEFAULT_WINDOW.messages, MAX_WINDOW.messages),
        bytes: Math.min(request.maxBytes || DEFAULT_WINDOW.bytes, MAX_WINDOW.bytes),
      };
      const lease = request.mode.includes('SHARED')
        ? { durationMs: request.leaseMs || DEFAULT_LEASE_MS, untilMs: 0, positions: [] }
        : undefined;
      return streams.serve(
        request,
        { id, replica: core.replica, window: window.messages, lease },
        window,
        context,
      );
    },

    pullMessages: (request, context) => pull(core, request, context),

    getWatermark: ({ agent, inbox }, context) =>
      runFor(committer, context, async (change, access) => {
        const inboxId = access.inbox(change.routes, agent, inbox, 'read').id;
        await change.mailboxes.load([inboxId]);
        const state = change.mailboxes.get(inboxId)!;
        const { next, missedCopies } = state;
        if (change.nowMs > change.head.timeMs) change.touch();
        return {
          watermarkMs: await watermarkOf(change, inboxId),
          nextPosition: next,
          missedCopies,
          inboxId,
          waiting: waitingCount(state),
        };
      }),

    async renewLease({ inboxId, readerId }, context) {
      checkAmount('inbox_id', inboxId);
      await runFor(committer, context, (change, access) => {
        access.checkInboxId(change.routes, inboxId, 'read');
        return renewLease(change, inboxId, readerId);
      });
      return {};
    },

    async closeReader({ inboxId, readerId, release }, context) {
      checkAmount('inbox_id', inboxId);
      const ended = await runFor(committer, context, (change, access) => {
        access.checkInboxId(change.routes, inboxId, release ? 'manage' : 'read');
        return closeReader(change, inboxId, readerId, release, streams.cursorOf);
      });
      if (ended) await drainAll(committer, ended);
      return {};
    },
  };
}

async function pull(
  { committer, watch, clock, observer, stopping }: Core,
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
  try {
    for (;;) {
      const { state, ...response } = await withMemory(context, (share) =>
        runFor(committer, context, (change, access) => pullNow(change, access, request, share)),
      );
      observer.delivered(response.deliveries);
      if (response.deliveries.length > 0) return response;
      // All that it read had expired, and there is more.
      if (!isWithheld(state) && waitingCount(state) > 0) continue;
      if (isOver) return response;
      const stopWatching = watch.watch(response.inboxId, state, wakeup.notify);
      await wakeup.wait();
      stopWatching();
      if (isOver) return response;
    }
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

async function pullNow(
  change: Change,
  access: Access,
  { agent, inbox, maxMessages }: PullMessagesRequest,
  share: Share,
): Promise<PullMessagesResponse & { state: InboxState }> {
  const { mailboxes, nowMs } = change;
  const inboxId = access.inbox(change.routes, agent, inbox, 'read').id;
  markRead(change, inboxId);
  await mailboxes.load([inboxId]);
  if (mailboxes.get(inboxId)!.readers.length > 0) {
    throw new StatusError(
      'FAILED_PRECONDITION',
      `this inbox of ${shown(agent)} has a reader; use PeekInbox to look without disturbing it`,
    );
  }
  if (isWithheld(mailboxes.get(inboxId)!))
    return { inboxId, deliveries: [], state: mailboxes.get(inboxId)! };
  const { deliveries } = await readWaiting(
    change,
    inboxId,
    0,
    pageSizeOf(maxMessages, DEFAULT_PULL_SIZE),
    share,
  );
  const expired = new Set(
    deliveries.filter(({ message }) => message!.expiresAtMs > 0 && message!.expiresAtMs <= nowMs),
  );
  await expire(
    change,
    inboxId,
    [...expired].map(({ position }) => position),
  );
  return {
    inboxId,
    deliveries: deliveries.filter((delivery) => !expired.has(delivery)),
    state: mailboxes.get(inboxId)!,
  };
}
