import { messageOf } from '@entente/contracts';
import { Aging, every, type Cancel, type Clock, type Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { Streams } from '../delivery/streams.js';
import type { Committer } from '../log/committer.js';
import type { InboxWatch } from '../log/inbox-watch.js';
import { forgetAnswers } from '../log/sql/answers.js';
import { forgetReceipts } from '../log/sql/idempotency-keys.js';
import { findDueInboxes } from '../log/sql/inboxes.js';
import { findExpiringRows } from '../log/sql/mail.js';
import { forgetDeletedRoutes } from '../log/sql/routes.js';
import type { Routes } from '../routing/routes.js';
import type { Capacity } from '../sending/capacity.js';
import type { TransportSettings } from '../settings.js';
import { enforceDeadlines, expireRow } from './deadlines.js';
import { HEARTBEAT_MS, type Heartbeat } from './replicas.js';

const TICK_MS = 250;
const POLL_MS = 1000;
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
  watch: InboxWatch;
  capacity: Capacity;
  settings: TransportSettings;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
}

/** Starts the work that time brings about. Every replica does all of it, under the one lock. */
export function startUpkeep(deps: UpkeepDeps, streams: Streams, heartbeat: Heartbeat): Cancel {
  const { clock, database, log, watch } = deps;
  const repeat = (pauseMs: number, work: () => Promise<void>): Cancel =>
    // The committer has logged the cause of a failure, and the next round tries again.
    every(clock, pauseMs, () =>
      work().catch((error: unknown) => log.debug({ cause: messageOf(error) }, 'upkeep failed')),
    );
  const aging = new Aging(clock);
  let routesRevisionSeen = 0;
  const timers = [
    repeat(TICK_MS, () => streams.recordDepartures()),
    repeat(TICK_MS, () =>
      heartbeat.isCurrent ? enforceDueDeadlines(deps, streams) : Promise.resolve(),
    ),
    repeat(TICK_MS, () => expireMail(deps, streams)),
    repeat(POLL_MS, () => watch.poll()),
    repeat(RECLAIM_MS, () => database.reclaim()),
    repeat(POLL_MS, () => deps.capacity.measureMail()),
    repeat(FORGET_MS, () => deps.capacity.measureAnswers()),
    repeat(
      FORGET_MS,
      async () => void (routesRevisionSeen = await forgetThePast(deps, aging, routesRevisionSeen)),
    ),
  ];
  if (database.kind === 'postgres') timers.push(repeat(HEARTBEAT_MS, () => heartbeat.beat()));
  return () => timers.forEach((cancel) => cancel());
}

async function enforceDueDeadlines(
  { clock, committer, database, stopping }: UpkeepDeps,
  { cursorOf }: Streams,
): Promise<void> {
  while (!stopping.aborted) {
    const ids = await findDueInboxes(database, clock.now(), INBOXES_AT_ONCE);
    const hasChanged =
      ids.length > 0 &&
      (await committer.run(async (commit) => {
        for (const id of ids) await enforceDeadlines(commit, id, cursorOf);
        return ids.some((id) => commit.mailboxes.changes.has(id));
      }));
    if (!hasChanged) return;
  }
}

async function expireMail(
  { clock, committer, database, stopping }: UpkeepDeps,
  { cursorOf }: Streams,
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

/** Takes and returns the routes' revision of the round before, which every replica has seen by now. */
async function forgetThePast(
  { committer, settings }: UpkeepDeps,
  aging: Aging,
  routesRevisionSeen: number,
): Promise<number> {
  const nowMs = await committer.run((commit) => {
    commit.touch();
    return (commit.head.agedMs = aging.advance(commit.head.agedMs));
  });
  while (
    await committer.run(({ deadLetters }) =>
      deadLetters.dropOldest(settings.maxDeadLetterSize, nowMs - settings.maxDeadLetterAge),
    )
  );
  while (
    await committer.run(async (commit) => {
      const count = await forgetReceipts(commit.transaction, nowMs, KEYS_AT_ONCE);
      commit.head.keyCount -= count;
      if (count > 0) commit.touch();
      return count === KEYS_AT_ONCE;
    })
  );
  return committer.run(async (commit) => {
    const { head, transaction } = commit;
    await forgetAnswers(transaction, nowMs - ANSWERS_KEPT_MS);
    commit.sequences.clear();
    commit.touch();
    if (routesRevisionSeen > head.routesFloor && routesRevisionSeen <= head.routesRevision) {
      await forgetDeletedRoutes(transaction, head.routesFloor, routesRevisionSeen);
      head.routesFloor = routesRevisionSeen;
    }
    return head.routesRevision;
  });
}
