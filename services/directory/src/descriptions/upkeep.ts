import { messageOf } from '@entente/contracts';
import { every, type Cancel } from '@entente/runtime';
import type { Core } from './core.js';
import { forgetEvents, hasEventsToForget } from './sql/events.js';
import { findLapsed } from './sql/runs.js';

const TICK_MS = 500;
const FORGET_MS = 5000;
/** Nobody could renew while we or the database were away, so they get this long to do it. */
const GRACE_MS = 3000;
const AGENTS_AT_ONCE = 100;

/** Starts the work that time brings about. Every replica does all of it, under the one lock. */
export function startUpkeep(core: Core): Cancel {
  const { clock, log, feed, database } = core;
  let judgeFromMs = clock.now() + GRACE_MS;
  const repeat = (pauseMs: number, work: () => Promise<void>): Cancel =>
    every(clock, pauseMs, () =>
      work().catch((error: unknown) => {
        judgeFromMs = clock.now() + GRACE_MS;
        log.debug({ cause: messageOf(error) }, "the directory's upkeep failed");
      }),
    );
  const timers = [
    repeat(TICK_MS, () => endLapsedRuns(core, judgeFromMs)),
    repeat(database.kind === 'postgres' ? TICK_MS : FORGET_MS, () => feed.poll()),
    repeat(FORGET_MS, () => forgetThePast(core)),
  ];
  return () => timers.forEach((cancel) => cancel());
}

async function endLapsedRuns({ clock, reader, writer }: Core, judgeFromMs: number): Promise<void> {
  for (;;) {
    const keys = await findLapsed(reader, clock.now(), AGENTS_AT_ONCE);
    if (keys.length === 0 || clock.now() < judgeFromMs) return;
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
