import type { Core } from './core.js';
import { restartDeadlines, retireReplicas } from './operations/replicas.js';
import type { CursorOf } from './rules/readers.js';
import { readReplicas, saveHeartbeat } from './sql/replicas.js';

export const HEARTBEAT_MS = 500;
/** A replica that was only slow loses nothing by being taken for dead: its readers reconnect. */
const DEAD_AFTER_MS = 3000;

/** Says that this replica lives, and frees the inboxes that were being read through dead ones. */
export class Presence {
  readonly #core: Core;
  readonly #cursorOf: CursorOf;
  #lastBeatMs = -Infinity;
  /** Since when our own heartbeats have had no gap. */
  #steadySinceMs = 0;

  constructor(core: Core, cursorOf: CursorOf) {
    this.#core = core;
    this.#cursorOf = cursorOf;
  }

  /** If not, the platform may have been down, and holds and leases must be restarted before any ends. */
  get isCurrent(): boolean {
    const { database, clock } = this.#core;
    return database.kind === 'sqlite' || clock.now() - this.#lastBeatMs < DEAD_AFTER_MS / 2;
  }

  /** On SQLite there is one replica, so this is called once, and all others are dead. */
  async beat(): Promise<void> {
    const { committer, database, replica } = this.#core;
    this.#lastBeatMs = await committer.run(async (change) => {
      const { nowMs, transaction } = change;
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
      if (dead.length > 0 || wasAllDown) await retireReplicas(change, dead, living, this.#cursorOf);
      if (wasAllDown) await restartDeadlines(change);
      await saveHeartbeat(transaction, replica, nowMs);
      // The heartbeats of replicas whose clocks lag go by this time.
      change.touch();
      return nowMs;
    });
  }

  /** Frees this replica's inboxes at once, rather than when its silence is noticed. */
  async leave(): Promise<void> {
    const { committer, replica } = this.#core;
    await committer.run(async (change) => {
      const others = (await readReplicas(change.transaction))
        .map(({ id }) => id)
        .filter((id) => id !== replica);
      await retireReplicas(change, [replica], new Set(others), this.#cursorOf);
    });
  }
}
