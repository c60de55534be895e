import { afterStepsBack, retimeFromNow } from '@entente/runtime';
import type { DescriptionsDeps } from './deps.js';
import { MAX_LEASE_MS } from './handlers/presence.js';
import { EVENTS, readHead } from './sql/head.js';
import { findLapsed } from './sql/runs.js';

const TICK_MS = 500;
const FORGET_MS = 5000;
/** Nobody could renew while we or the database were away, so they get this long to do it. */
const GRACE_MS = 3000;
const AGENTS_AT_ONCE = 100;

/** Starts the work that time brings about. Every replica does all of it, under the one lock. */
export function startUpkeep(deps: DescriptionsDeps): void {
  const { clock, database, writer, background } = deps;
  let judgeFromMs = clock.elapsed() + GRACE_MS;
  const mendLeases = afterStepsBack(clock, () =>
    writer.run([], ({ transaction, nowMs }) =>
      retimeFromNow(transaction, 'directory.runs', 'until_ms', nowMs, MAX_LEASE_MS),
    ),
  );
  const repeat = (pauseMs: number, work: () => Promise<void>): void =>
    background.repeat(pauseMs, () =>
      work().catch((error: unknown) => {
        judgeFromMs = clock.elapsed() + GRACE_MS;
        throw error;
      }),
    );
  repeat(TICK_MS, () => mendLeases().then(() => endLapsedRuns(deps, judgeFromMs)));
  repeat(database.kind === 'postgres' ? TICK_MS : FORGET_MS, () => catchUp(deps));
  repeat(FORGET_MS, () => forgetThePast(deps));
}

async function catchUp({ history, writer, feed }: DescriptionsDeps): Promise<void> {
  if (history.isInDoubt(await feed.poll())) await writer.run([], () => {});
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
  while (await EVENTS.isOver(reader, await readHead(reader), settings.directoryHistory))
    await writer.run([], ({ transaction, head }) =>
      EVENTS.trim(transaction, head, settings.directoryHistory),
    );
  await database.reclaim();
}
