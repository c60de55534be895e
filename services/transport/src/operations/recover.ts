import type { Logger } from '@entente/runtime';
import { skipAhead } from '@entente/store';
import type { Recovery } from '../commit/committer.js';
import { addRun } from '../rules/ranges.js';
import { moveHeartbeatsBack } from '../sql/replicas.js';
import { forgetDeletedRoutes } from '../sql/routes.js';
import { restartDeadlines, retireReplicas } from './replicas.js';

export function recovery(log: Logger): Recovery {
  return {
    /** New mail gets positions that no reader has seen, so no old acknowledgement can settle it. */
    async afterStoreWentBack(change) {
      const { mailboxes, routes, transaction, head, nowMs } = change;
      log.warn(
        { lastWriteAt: new Date(head.timeMs) },
        'the store has been restored or has failed over; what it accepted after its last write is missing',
      );
      change.touch();
      await forgetDeletedRoutes(transaction, -1, head.routesFloor);
      await mailboxes.load(routes.inboxesById.keys());
      for (const id of routes.inboxesById.keys()) {
        const state = mailboxes.edit(id);
        addRun(state.settled, state.next, (state.next = skipAhead(state.next, nowMs)));
      }
      // Those that it knows of may have left long ago. The others come back by themselves.
      await retireReplicas(change, [], new Set(), () => undefined);
      await restartDeadlines(change);
    },

    async afterClockWentBack(change, byMs) {
      const { transaction, nowMs } = change;
      log.error(
        { byMs, from: new Date(nowMs + byMs), to: new Date(nowMs) },
        'the clock has jumped back, and times of acceptance go on from the new time',
      );
      change.touch();
      await moveHeartbeatsBack(transaction, nowMs);
      await restartDeadlines(change);
    },
  };
}
