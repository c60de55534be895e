import { messageOf } from '@entente/contracts';
import { afterStepsBack, every, type Cancel } from '@entente/runtime';
import { retimeFromNow } from '../future-stamps.js';
import type { DescriptionsDeps } from './deps.js';
import { MAX_LEASE_MS } from './handlers/presence.js';
import { forgetEvents, hasEventsToForget } from './sql/events.js';
import { readHead } from './sql/head.js';
import { findLapsed } from './sql/runs.js';

const TICK_MS = 500;
const FORGET_MS = 5000;
/** Nobody could renew while we or the database were away, so they get this long to do it. */
const GRACE_MS = 3000;
const AGENTS_AT_ONCE = 100;

/** Starts the work that time brings about. Every replica does all of it, under the one lock. */
export function startUpkeep(deps: DescriptionsDeps): Cancel {
  const { clock, log, database, writer } = deps;
  let judgeFromMs = clock.elapsed() + GRACE_MS;
  const mendLeases = afterStepsBack(clock, () =>
    writer.run([], ({ transaction, nowMs }) =>
      retimeFromNow(transaction, 'directory.runs', 'until_ms', nowMs, MAX_LEASE_MS),
    ),
  );
  const repeat = (pauseMs: number, work: () => Promise<void>): Cancel =>
    every(clock, pauseMs, () =>
      work().catch((error: unknown) => {
        judgeFromMs = clock.elapsed() + GRACE_MS;
        log.debug({ cause: messageOf(error) }, "the directory's upkeep failed");
      }),
    );
  const timers = [
    repeat(TICK_MS, () => mendLeases().then(() => endLapsedRuns(deps, judgeFromMs))),
    repeat(database.kind === 'postgres' ? TICK_MS : FORGET_MS, () => catchUp(deps)),
    repeat(FORGET_MS, () => forgetThePast(deps)),
  ];
  return () => timers.forEach((cancel) => cancel());
}

async function catchUp({ reader, history, writer, feed }: DescriptionsDeps): Promise<void> {
  history.saw(feed.position);
  if (history.isInDoubt((await readHead(reader)).position)) await writer.run([], () => {});
  await feed.poll();
}

async function endLapsedRuns(
  { clock, reader, writer }: DescriptionsDeps,
  judgeFromMs: number,
): Promise<void> {
  for (;;) {
    const keys = await findLapsed(reader, clock.now(), AGENTS_AT_ONCE);
    if (keys.length === 0 || clock.elapsed() < judgeFromMs) return;
    await writer.run(keys, async (commit) => {
      for (const key of keys) await commit.endRuns(key, ({ untilMs }) => untilMs <= commit.nowMs);
    });
  }
}

async function forgetThePast({
  reader,
  writer,
  database,
  settings,
}: DescriptionsDeps): Promise<void> {
  while (await hasEventsToForget(reader, settings.directoryHistory))
    await writer.run([], ({ transaction, head }) =>
      forgetEvents(transaction, head, settings.directoryHistory),
    );
  await database.reclaim();
}
