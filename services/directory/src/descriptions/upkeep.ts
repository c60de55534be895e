import { messageOf } from '@entente/contracts';
import { afterStepsBack, every, type Cancel } from '@entente/runtime';
import { retimeFromNow } from '../future-stamps.js';
import type { Core } from './core.js';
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
export function startUpkeep(core: Core): Cancel {
  const { clock, log, database, writer } = core;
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
    repeat(TICK_MS, () => mendLeases().then(() => endLapsedRuns(core, judgeFromMs))),
    repeat(database.kind === 'postgres' ? TICK_MS : FORGET_MS, () => catchUp(core)),
    repeat(FORGET_MS, () => forgetThePast(core)),
  ];
  return () => timers.forEach((cancel) => cancel());
}

async function catchUp({ reader, history, writer, feed }: Core): Promise<void> {
  history.saw(feed.position);
  if (history.isInDoubt((await readHead(reader)).position)) await writer.run([], () => {});
  await feed.poll();
}

async function endLapsedRuns({ clock, reader, writer }: Core, judgeFromMs: number): Promise<void> {
  for (;;) {
    const keys = await findLapsed(reader, clock.now(), AGENTS_AT_ONCE);
    if (keys.length === 0 || clock.elapsed() < judgeFromMs) return;
    await writer.run(keys, async (change) => {
      for (const key of keys) await change.endRuns(key, ({ untilMs }) => untilMs <= change.nowMs);
    });
  }
}

async function forgetThePast({ reader, writer, database, settings }: Core): Promise<void> {
  while (await hasEventsToForget(reader, settings.directoryHistory))
    await writer.run([], ({ transaction, head }) =>
      forgetEvents(transaction, head, settings.directoryHistory),
    );
  await database.reclaim();
}
