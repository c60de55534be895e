import { messageOf } from '@entente/contracts';
import type { Queryable, Statement } from '@entente/store';

const DEPOSED = 'another replica has taken the mail over, or the store has gone back';

/** The one row that every commit writes first. It also has the token of the owner's claim. */
export interface Head {
  /** The number of the last commit. */
  revision: number;
  /** The time of the last commit. It goes back only if a clock that was far ahead is put right. */
  timeMs: number;
  nextId: number;
  deadCount: number;
  deadBytes: number;
  deadDropped: number;
  /** The routes hold the naming service's changes up to here. */
  namesCursor: number;
  /** Changes whenever the store has gone back. */
  epoch: number;
  /** The time by which old things are forgotten. See `Aging`. */
  agedMs: number;
  /** How many idempotency keys are stored. */
  keyCount: number;
  /** The size of all delayed messages and schedules. */
  timerBytes: number;
}

export async function readHead(session: Queryable): Promise<Head> {
  const [head] = await session.query<Head>(
    `SELECT revision, time_ms AS "timeMs", next_id AS "nextId", dead_count AS "deadCount",
       dead_bytes AS "deadBytes", dead_dropped AS "deadDropped", names_cursor AS "namesCursor",
       epoch, aged_ms AS "agedMs", key_count AS "keyCount", timer_bytes AS "timerBytes"
     FROM transport.head`,
  );
  return head!;
}

/**
 * Aborts its transaction unless the head has this token and the previous commit's number, since the
 * revision may not be null. So a deposed owner writes nothing, and no commit passes one that failed.
 */
export function advanceHead(head: Head, token: string, from: number, to: number): Statement {
  const { timeMs, nextId, deadCount, deadBytes, deadDropped, namesCursor, epoch } = head;
  return {
    sql: `UPDATE transport.head SET revision = CASE WHEN token = $1 AND revision = $2 THEN CAST($3 AS BIGINT) END,
        time_ms = $4, next_id = $5, dead_count = $6, dead_bytes = $7, dead_dropped = $8,
        names_cursor = $9, epoch = $10, aged_ms = $11, key_count = $12, timer_bytes = $13
      WHERE id = 1`,
    // prettier-ignore
    parameters: [
      token, from, to, timeMs, nextId, deadCount, deadBytes, deadDropped, namesCursor, epoch,
      head.agedMs, head.keyCount, head.timerBytes,
    ],
  };
}

/** Puts the error by which `advanceHead` aborts into plain words. */
export function explainRefusal(error: unknown): unknown {
  return /"revision" of relation "head"|head\.revision/.test(messageOf(error))
    ? new Error(DEPOSED)
    : error;
}

export async function checkToken(session: Queryable, token: string): Promise<void> {
  const found = await session.query('SELECT 1 FROM transport.head WHERE token = $1', [token]);
  if (found.length === 0) throw new Error(DEPOSED);
}
