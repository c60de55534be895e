import { randomUUID } from 'node:crypto';
import { checkAmount, checkName, invalid, type TransportHandlers } from '@entente/contracts';
import { drainAll } from '../agents/end-inbox.js';
import { inCommit, runFor } from '../agents/names.js';
import { closeReader, drainReader } from '../delivery/readers.js';
import type { DeliveryDeps, Streams } from '../delivery/streams.js';
import { waitingCount } from '../log/inbox-state.js';
import { renewLease } from '../log/leases.js';
import { watermarkOf } from '../redirect/start-and-end.js';
import { pull } from './pull.js';

type ReceiveHandlers = Pick<
  TransportHandlers,
  'receiveMessages' | 'pullMessages' | 'getWatermark' | 'renewLease' | 'drainReader' | 'closeReader'
>;

const DEFAULT_WINDOW = { messages: 256, bytes: 4 * 1024 * 1024 };
const MAX_WINDOW = { messages: 10_000, bytes: 64 * 1024 * 1024 };
const DEFAULT_LEASE_MS = 10_000;

export function receiveHandlers(deps: DeliveryDeps, streams: Streams): ReceiveHandlers {
  const { committer } = deps;
  return {
    receiveMessages(request, context) {
      if (typeof request.mode !== 'string')
        throw invalid(`the read mode ${String(request.mode)} is unknown`);
      if (request.watermarks) throw invalid('a stream carries no watermarks; call GetWatermark');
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
        { id, replica: deps.replica, window: window.messages, lease },
        window,
        context,
      );
    },

    pullMessages: (request, context) => pull(deps, request, context),

    getWatermark: inCommit(committer, async ({ agent, inbox }, commit, access) => {
      const inboxId = access.inbox(commit.routes, agent, inbox, 'read').id;
      await commit.mailboxes.load([inboxId]);
      const state = commit.mailboxes.get(inboxId)!;
      const { next, missedCopies } = state;
      if (commit.nowMs > commit.head.timeMs) commit.touch();
      return {
        watermarkMs: await watermarkOf(commit, inboxId),
        nextPosition: next,
        missedCopies,
        inboxId,
        waiting: waitingCount(state),
      };
    }),

    async renewLease({ inboxId, readerId }, context) {
      checkAmount('inbox_id', inboxId);
      await runFor(committer, context, (commit, access) => {
        access.checkInboxId(commit.routes, inboxId, 'read');
        return renewLease(commit, inboxId, readerId);
      });
      return {};
    },

    drainReader: inCommit(committer, async (request, commit, access) => {
      access.checkInboxId(commit.routes, checkAmount('inbox_id', request.inboxId), 'read');
      await drainReader(commit, request);
      return {};
    }),

    async closeReader({ inboxId, readerId, release }, context) {
      checkAmount('inbox_id', inboxId);
      const ended = await runFor(committer, context, (commit, access) => {
        access.checkInboxId(commit.routes, inboxId, release ? 'manage' : 'read');
        return closeReader(commit, inboxId, readerId, release, streams.cursorOf);
      });
      if (ended) await drainAll(committer, ended);
      return {};
    },
  };
}
