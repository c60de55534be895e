// Which spaces are awake: the calls from the processes that host them, and what time brings about.
import { StatusError, type SpacesHandlers } from '@entente/contracts';
import { realClock } from '@entente/runtime';
import type { SpacesDeps } from './deps.js';
import {
  applyReport,
  fallAsleep,
  isReclaimed,
  keepAwake,
  markDeleted,
  renew,
  toHosted,
} from './record.js';
import { deleteRecord, readRecords, saveRecord } from './sql.js';

/** Opening a space takes the processor for a while, so not all that are due wake in one round. */
const WOKEN_AT_ONCE = 50;

type Calls = 'watchSpaces' | 'wakeSpaces' | 'reportSpace';

export function hostHandlers(deps: SpacesDeps): Pick<SpacesHandlers, Calls> {
  const { list, settings, stopping } = deps;
  return {
    async *watchSpaces(_, { signal }) {
      await list.refreshUnlessAway();
      while (!signal.aborted) {
        if (stopping.aborted) throw new StatusError('UNAVAILABLE', 'this replica is stopping');
        const sent = list.records;
        const spaces = sent.map((record) => toHosted(record, settings));
        yield { spaces, idleMs: settings.spaceIdleTime };
        await list.changes.until(() => sent !== list.records || stopping.aborted, Infinity, signal);
      }
    },

    async wakeSpaces({ names }) {
      if (await list.refreshUnlessAway()) return { unknown: await wakeInList(deps, names) };
      for (const record of names.map((name) => list.named(name))) {
        const notes = record && deps.notes.get(record.database);
        if (!notes)
          throw new StatusError('UNAVAILABLE', "the platform's own database is away; try again");
        await notes.wake([record]);
      }
      return { unknown: [] };
    },

    async reportSpace(report) {
      await list.refresh();
      if (!list.records.some(({ id }) => id === report.id)) return {};
      await list.change(async ({ transaction }) => {
        for (const record of await readRecords(transaction, 'id', report.id)) {
          applyReport(record, report);
          saveRecord(transaction, record);
        }
      });
      return {};
    },
  };
}

/** Gives the names that no space has. */
export async function wakeInList(
  { list, settings, clock }: SpacesDeps,
  names: string[],
): Promise<string[]> {
  const known = names.filter((name) => list.named(name));
  if (known.length > 0)
    await list.change(async (change) => {
      const records = await readRecords(change.transaction, 'names', known);
      change.isNews = records.some(({ state }) => state === 'asleep');
      for (const record of records) {
        renew(record, clock.now(), settings.spaceIdleTime);
        saveRecord(change.transaction, record);
      }
    });
  return names.filter((name) => !known.includes(name));
}

/** Gives what every replica does again and again: it puts spaces to sleep, and wakes those that are due. */
export function upkeep({ list, settings, clock }: SpacesDeps): () => Promise<void> {
  // No host could keep a space awake while we or the database were away.
  let sleepFromMs = clock.elapsed() + settings.spaceIdleTime / 2;

  async function round(): Promise<void> {
    await list.refresh();
    // A test that moves the clock waits for what falls due, which only running services can tell it.
    const maySleep = clock.elapsed() >= sleepFromMs && realClock(clock) === clock;
    const due = await list.findDue(clock.now());
    if (!due.some(({ state }) => maySleep || state !== 'awake')) return;
    await list.change(async ({ transaction }) => {
      const nowMs = clock.now();
      let woken = 0;
      for (const record of await readRecords(transaction, 'dueBy', nowMs)) {
        if (isReclaimed(record)) {
          deleteRecord(transaction, record.id);
          continue;
        }
        if (record.state === 'deleted') markDeleted(record, nowMs);
        else if (record.state === 'asleep' && woken++ < WOKEN_AT_ONCE)
          keepAwake(record, nowMs + settings.spaceIdleTime);
        else if (record.state === 'awake' && maySleep) fallAsleep(record, nowMs);
        saveRecord(transaction, record);
      }
    });
  }

  return () =>
    round().catch((error: unknown) => {
      sleepFromMs = clock.elapsed() + settings.spaceIdleTime / 2;
      throw error;
    });
}
