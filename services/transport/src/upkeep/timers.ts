import { Aging, Background, realClock, type Clock, type Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { Committer } from '../log/committer.js';
import type { CursorOf } from '../log/readers.js';
import { forgetAnswers } from '../log/sql/answers.js';
import { forgetReceipts } from '../log/sql/idempotency-keys.js';
import { findDueInboxes } from '../log/sql/inboxes.js';
import { findExpiringRows } from '../log/sql/mail.js';
import type { Routes } from '../routing/routes.js';
import type { Capacity } from '../sending/capacity.js';
import type { TransportSettings } from '../settings.js';
import { trimAnswerers } from './answerers.js';
import { enforceDeadlines, expireRow } from './deadlines.js';
import { restartDeadlines } from './recovery.js';

const TICK_MS = 250;
const PULSE_MS = 500;
/** After a longer gap in its pulse, the log counts as having been down. */
const MAX_GAP_MS = 3000;
const MEASURE_MS = 1000;
const RECLAIM_MS = 2000;
const FORGET_MS = 60_000;
/** A producer that is cut off for longer than this cannot resume, and is told so. */
const ANSWERS_KEPT_MS = 24 * 3_600_000;
const INBOXES_AT_ONCE = 20;
const ROWS_AT_ONCE = 100;
const EXPIRED_AT_ONCE_BYTES = 1024 * 1024;
const KEYS_AT_ONCE = 5000;

interface UpkeepDeps {
  committer: Committer<Routes>;
  database: Database;
  capacity: Capacity;
  settings: TransportSettings;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
}

/** Starts the work that time brings about, which ends with the log. */
export function startUpkeep(deps: UpkeepDeps, cursorOf: CursorOf): void {
  const { clock, committer, database, capacity, stopping } = deps;
  const { repeat } = new Background(deps, stopping);
  // An owner that has waited for PostgreSQL must restart holds and leases before it ends any.
  const hasPulse = database.kind === 'postgres';
  let pulseMs = realClock(clock).now();
  if (hasPulse)
    repeat(PULSE_MS, () =>
      committer.run(async (commit) => {
        if (commit.realMs - pulseMs > MAX_GAP_MS) await restartDeadlines(commit);
        pulseMs = commit.realMs;
      }),
    );
  const isCurrent = (nowMs: number): boolean => !hasPulse || nowMs - pulseMs <= MAX_GAP_MS;
  const aging = new Aging(clock);
  repeat(TICK_MS, () => enforceDueDeadlines(deps, cursorOf, isCurrent));
  repeat(TICK_MS, () => expireMail(deps, cursorOf));
  repeat(RECLAIM_MS, () => database.reclaim());
  repeat(MEASURE_MS, () => capacity.measureMail());
  repeat(FORGET_MS, () => capacity.measureAnswers());
  repeat(FORGET_MS, () => trimAnswerers(committer, database));
  repeat(FORGET_MS, () => forgetThePast(deps, aging));
}

async function enforceDueDeadlines(
  { clock, committer, database, stopping }: UpkeepDeps,
  cursorOf: CursorOf,
  isCurrent: (nowMs: number) => boolean,
): Promise<void> {
  while (!stopping.aborted) {
    const ids = await findDueInboxes(database, realClock(clock).now(), INBOXES_AT_ONCE);
    const hasChanged =
      ids.length > 0 &&
      (await committer.run(async (commit) => {
        if (!isCurrent(commit.realMs)) return false;
        for (const id of ids) await enforceDeadlines(commit, id, cursorOf);
        return ids.some((id) => commit.mailboxes.changes.has(id));
      }));
    if (!hasChanged) return;
  }
}

async function expireMail(
  { clock, committer, database, stopping }: UpkeepDeps,
  cursorOf: CursorOf,
): Promise<void> {
  while (!stopping.aborted) {
    const rows = await findExpiringRows(database, clock.now(), ROWS_AT_ONCE);
    if (rows.length === 0) return;
    await committer.run(async (commit) => {
      let bytes = 0;
      for (const row of rows) {
        await expireRow(commit, row, cursorOf);
        if ((bytes += row.bytes) > EXPIRED_AT_ONCE_BYTES) break;
      }
    });
  }
}

async function forgetThePast({ committer, settings }: UpkeepDeps, aging: Aging): Promise<void> {
  const nowMs = await committer.run((commit) => {
    commit.touch();
    return (commit.head.agedMs = aging.advance(commit.head.agedMs));
  });
  while (
    await committer.run(({ deadLetters, maxDeadLetterBytes }) =>
      deadLetters.dropOldest(maxDeadLetterBytes, nowMs - settings.maxDeadLetterAge),
    )
  );
  while (
    await committer.run(async (commit) => {
      const count = await forgetReceipts(commit.transaction, nowMs, KEYS_AT_ONCE);
      commit.head.keyCount -= count;
      return count === KEYS_AT_ONCE;
    })
  );
  await committer.run(({ transaction, sequences }) => {
    forgetAnswers(transaction, nowMs - ANSWERS_KEPT_MS);
    sequences.clear();
  });
}
