import type { Clock } from '@entente/runtime';
import type { Database } from '@entente/store';
import { cutOffReader, startHold } from '../delivery/readers.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { CursorOf } from '../log/readers.js';
import { findLiveInboxes } from '../log/sql/inboxes.js';
import { deleteReplicas, readReplicas, saveHeartbeat } from '../log/sql/replicas.js';
import type { Routes } from '../routing/routes.js';

export const HEARTBEAT_MS = 500;
/** A replica that was only slow loses nothing by being taken for dead: its readers reconnect. */
const DEAD_AFTER_MS = 3000;

interface HeartbeatDeps {
  replica: string;
  committer: Committer<Routes>;
  database: Database;
  clock: Clock;
}

/** Says that this replica lives, and frees the inboxes that were being read through dead ones. */
export class Heartbeat {
  readonly #deps: HeartbeatDeps;
  readonly #cursorOf: CursorOf;
  #lastBeatMs = -Infinity;
  /** Since when our own heartbeats have had no gap. */
  #steadySinceMs = 0;

  constructor(deps: HeartbeatDeps, cursorOf: CursorOf) {
    this.#deps = deps;
    this.#cursorOf = cursorOf;
  }

  /** If not, the platform may have been down, and holds and leases must be restarted before any ends. */
  get isCurrent(): boolean {
    const { database, clock } = this.#deps;
    return database.kind === 'sqlite' || clock.now() - this.#lastBeatMs < DEAD_AFTER_MS / 2;
  }

  /** On SQLite there is one replica, so this is called once, and all others are dead. */
  async beat(): Promise<void> {
    const { committer, database, replica } = this.#deps;
    this.#lastBeatMs = await committer.run(async (commit) => {
      const { nowMs, transaction } = commit;
      const replicas = await readReplicas(transaction);
      const isSilent = ({ seenMs }: { seenMs: number }): boolean =>
        database.kind === 'sqlite' || nowMs - seenMs > DEAD_AFTER_MS;
      if (Math.abs(nowMs - this.#lastBeatMs) > DEAD_AFTER_MS / 2) this.#steadySinceMs = nowMs;
      // After the database was away, the others need time to show that they are still there.
      const mayJudge = database.kind === 'sqlite' || nowMs - this.#steadySinceMs >= DEAD_AFTER_MS;
      const others = replicas.filter(({ id }) => id !== replica);
      const dead = mayJudge ? others.filter(isSilent).map(({ id }) => id) : [];
      const living = new Set([
        replica,
        ...others.map(({ id }) => id).filter((id) => !dead.includes(id)),
      ]);
      const wasAllDown = replicas.every(isSilent);
      if (dead.length > 0 || wasAllDown) await retireReplicas(commit, dead, living, this.#cursorOf);
      if (wasAllDown) await restartDeadlines(commit);
      await saveHeartbeat(transaction, replica, nowMs);
      // The heartbeats of replicas whose clocks lag go by this time.
      commit.touch();
      return nowMs;
    });
  }

  /** Frees this replica's inboxes at once, rather than when its silence is noticed. */
  async leave(): Promise<void> {
    const { committer, replica } = this.#deps;
    await committer.run(async (commit) => {
      const others = (await readReplicas(commit.transaction))
        .map(({ id }) => id)
        .filter((id) => id !== replica);
      await retireReplicas(commit, [replica], new Set(others), this.#cursorOf);
    });
  }
}

/** Forgets the replicas, and cuts off the readers of all but the living. */
export async function retireReplicas(
  commit: Commit<Routes>,
  gone: readonly string[],
  living: ReadonlySet<string>,
  cursorOf: CursorOf,
): Promise<void> {
  await deleteReplicas(commit.transaction, gone);
  for (const id of await loadLiveInboxes(commit)) {
    for (const { replica, serial } of commit.mailboxes.get(id)?.readers ?? []) {
      if (replica !== '' && !living.has(replica))
        cutOffReader(commit, id, serial, 'replica', cursorOf);
    }
  }
}

/** Nobody could come back or renew while the platform was down, so that time is not counted. */
export async function restartDeadlines(commit: Commit<Routes>): Promise<void> {
  for (const id of await loadLiveInboxes(commit)) {
    if (!commit.routes.inboxesById.has(id)) continue;
    startHold(commit, id);
    for (const { lease } of commit.mailboxes.edit(id).readers)
      if (lease) lease.untilMs = commit.nowMs + lease.durationMs;
  }
}

async function loadLiveInboxes({ transaction, mailboxes }: Commit<Routes>): Promise<Set<number>> {
  const ids = new Set([...(await findLiveInboxes(transaction)), ...mailboxes.changes.keys()]);
  await mailboxes.load(ids);
  return ids;
}
