import { nameKey } from '@entente/contracts';
import { Aging, type Background } from '@entente/runtime';
import { cancelAbandoned, type Absences } from './abandoned.js';
import type { CommitmentDeps } from './deps.js';
import { dropIdleInterests } from './reading/mailbox.js';
import { readHead } from './sql/head.js';
import { keepWanting, readAnonymousWanting } from './sql/notices.js';
import { forgetAnonymousRecords, forgetIdleRecords } from './sql/records.js';

const POLL_MS = 1000;
const FORGET_MS = 5000;
const TIDY_MS = 60_000;
const AT_ONCE = 1000;

/** Starts the work that time brings about. Every replica does all of it. */
export function startUpkeep(
  { repeat }: Background,
  deps: CommitmentDeps,
  partitionCount: number,
): void {
  const { clock, database, feed, settings, writer } = deps;
  const aging = new Aging(clock);
  let absences: Absences = new Map();
  // Readers and the outbox also take up what another replica has left undone.
  repeat(POLL_MS, feed.wake);
  repeat(POLL_MS, deps.noticesQueued.notify);
  repeat(POLL_MS, () => deps.pauses?.look());
  repeat(POLL_MS, async () => {
    await feed.poll();
    if (writer.doubts(await readHead(database))) await writer.run(() => {});
  });
  repeat(Math.min(FORGET_MS, settings.commitmentRetention), async () => {
    await forgetThePast(deps, aging);
    await database.reclaim();
  });
  repeat(TIDY_MS, async () => (absences = await cancelAbandoned(deps, absences)));
  repeat(TIDY_MS, async () => {
    await writer.run(({ transaction }) => forgetIdleRecords(transaction));
    await forgetDepartedAgents(deps);
    for (let one = 0; one < partitionCount; one++) await dropIdleInterests(deps, one);
  });
}

async function forgetThePast(
  { writer, settings, stopping }: CommitmentDeps,
  aging: Aging,
): Promise<void> {
  const agedMs = await writer.run(({ head }) => (head.agedMs = aging.advance(head.agedMs!)));
  const beforeMs = agedMs - settings.commitmentRetention;
  for (let hasMore = true; hasMore && !stopping.aborted;) {
    const saved = await writer.run((draft) => Object.assign(draft, { forgetBeforeMs: beforeMs }));
    hasMore = saved.hasMoreToForget;
  }
  await writer.run(({ transaction }) => forgetAnonymousRecords(transaction, beforeMs));
}

/** A made-up name that has gone will never ask for its notices to end. */
async function forgetDepartedAgents(deps: CommitmentDeps): Promise<void> {
  const { clock, database, writer, transport, stopping: signal } = deps;
  const names = await readAnonymousWanting(database, clock.now() - TIDY_MS, AT_ONCE);
  if (names.length === 0) return;
  const { agents } = await transport.listAgents({ names }, { signal });
  const present = agents.map(({ name }) => nameKey(name));
  const gone = names.filter((name) => !present.includes(name));
  await writer.run(({ transaction, nowMs }) => keepWanting(transaction, { present, gone }, nowMs));
}
