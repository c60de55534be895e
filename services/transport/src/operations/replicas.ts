import type { Change } from '../commit/change.js';
import type { CursorOf } from '../rules/readers.js';
import { findLiveInboxes } from '../sql/inboxes.js';
import { deleteReplicas } from '../sql/replicas.js';
import { cutOffReader, startHold } from './readers.js';

/** Forgets the replicas, and cuts off the readers of all but the living. */
export async function retireReplicas(
  change: Change,
  gone: readonly string[],
  living: ReadonlySet<string>,
  cursorOf: CursorOf,
): Promise<void> {
  await deleteReplicas(change.transaction, gone);
  for (const id of await loadLiveInboxes(change)) {
    for (const { replica, serial } of change.mailboxes.get(id)?.readers ?? []) {
      if (replica !== '' && !living.has(replica))
        cutOffReader(change, id, serial, 'replica', cursorOf);
    }
  }
}

/** Nobody could come back or renew while the platform was down, so that time is not counted. */
export async function restartDeadlines(change: Change): Promise<void> {
  for (const id of await loadLiveInboxes(change)) {
    if (!change.routes.inboxesById.has(id)) continue;
    startHold(change, id);
    for (const { lease } of change.mailboxes.edit(id).readers)
      if (lease) lease.untilMs = change.nowMs + lease.durationMs;
  }
}

async function loadLiveInboxes({ transaction, mailboxes }: Change): Promise<Set<number>> {
  const ids = new Set([...(await findLiveInboxes(transaction)), ...mailboxes.changes.keys()]);
  await mailboxes.load(ids);
  return ids;
}
