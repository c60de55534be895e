// In secure mode the naming service gives out logins only for the spaces that it has been told of.
import type { Naming } from '@entente/contracts';
import type { Clock } from '@entente/runtime';
import type { SpaceList } from './space-list.js';

/** In case its store has gone back. */
const REPEAT_MS = 60_000;
const TIMEOUT_MS = 5000;

/** Gives what sends the list as it was last read, unless this replica has just sent the same. */
export function namingTeller(list: SpaceList, naming: Naming, clock: Clock): () => Promise<void> {
  let told = { text: '', atMs: 0 };
  return async () => {
    const { records, lastNumber } = list;
    if (lastNumber === 0) return;
    const spaces = records
      .filter(({ state }) => state !== 'deleted')
      .map(({ name, id, number }) => ({ name, id, number }));
    const text = JSON.stringify([spaces, lastNumber]);
    if (text === told.text && clock.elapsed() - told.atMs < REPEAT_MS) return;
    await naming.setSpaces({ spaces, lastNumber }, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    told = { text, atMs: clock.elapsed() };
  };
}
