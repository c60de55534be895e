// What the first commit does after the store, or the clock, has gone back.
import type { Logger } from '@entente/runtime';
import { skipAhead } from '@entente/store';
import type { Recovery } from '../log/committer.js';
import { addRun } from '../log/ranges.js';
import { recheckExpiries } from '../log/sql/mail.js';
import { moveHeartbeatsBack } from '../log/sql/replicas.js';
import { forgetDeletedRoutes } from '../log/sql/routes.js';
import type { Routes } from '../routing/routes.js';
import { restartDeadlines, retireReplicas } from './replicas.js';

export function recovery(log: Logger): Recovery<Routes> {
  return {
    /** New mail gets positions that no reader has seen, so no old acknowledgement can settle it. */
    async afterStoreWentBack(commit) {
      const { mailboxes, routes, transaction, head, nowMs } = commit;
      log.warn(
        { lastWriteAt: new Date(head.timeMs) },
        'the store has been restored or has failed over; what it accepted after its last write is missing',
      );
      commit.touch();
      await forgetDeletedRoutes(transaction, -1, head.routesFloor);
      await mailboxes.load(routes.inboxesById.keys());
      for (const id of routes.inboxesById.keys()) {
        const state = mailboxes.edit(id);
        addRun(state.settled, state.next, (state.next = skipAhead(state.next, nowMs)));
      }
      // Those that it knows of may have left long ago. The others come back by themselves.
      await retireReplicas(commit, [], new Set(), () => undefined);
      await restartDeadlines(commit);
    },

    async afterClockWentBack(commit, byMs) {
      const { transaction, mailboxes, nowMs } = commit;
      log.error(
        { byMs, from: new Date(nowMs + byMs), to: new Date(nowMs) },
        'the clock has jumped back, and times of acceptance go on from the new time',
      );
      commit.touch();
      const ids = await recheckExpiries(transaction, nowMs);
      await mailboxes.load(ids);
      for (const id of ids) {
        const state = mailboxes.edit(id);
        const error = { below: state.next, afterMs: nowMs, byMs };
        state.clockErrors = [...(state.clockErrors ?? []), error];
      }
      await moveHeartbeatsBack(transaction, nowMs);
      await restartDeadlines(commit);
    },
  };
}
