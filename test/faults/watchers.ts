import {
  isTransient,
  pause,
  retryDelayMs,
  type Description,
  type Directory,
} from '@entente/contracts';
import type { History } from './history.js';
import type { Scene } from './senders.js';

const CALL_TIMEOUT_MS = 10_000;
const PAUSE_MS = 20;

/** Gives one entry a new version again and again, and reads each back. */
export async function changeEntry(
  { history, finishing }: Scene,
  directory: Directory,
  name: string,
): Promise<void> {
  for (let version = 1; !finishing.aborted; version++, await pause(PAUSE_MS)) {
    const description = { name, version: String(version) } as Description;
    const options = { signal: AbortSignal.timeout(CALL_TIMEOUT_MS) };
    try {
      await directory.registerDescription({ description }, options);
      const change: History['changes'][number] = { name, version };
      history.changes.push(change);
      const read = await directory.getDescription({ name }, options);
      change.versionRead = Number(read.description!.version);
    } catch (error) {
      if (!isTransient(error)) throw error;
      // It may still be stored, after the next, so the next gets an entry of its own.
      name = `${name.replace(/\+.*/, '')}+${version}`;
    }
  }
}

/** Records every event from the beginning, resuming after each break, until `last` is listed. */
export async function watchUntil(
  { history }: Scene,
  directory: Directory,
  last: string,
  signal: AbortSignal,
): Promise<void> {
  const seen: History['watches'][number] = [];
  history.watches.push(seen);
  for (let failures = 0; !signal.aborted; await pause(retryDelayMs(failures++), signal)) {
    try {
      const request = { cursor: seen.at(-1)?.cursor ?? 0 };
      for await (const { events } of directory.watchDescriptions(request, { signal })) {
        failures = 0;
        for (const { cursor, description } of events) {
          seen.push({ cursor, name: description!.name, version: Number(description!.version) });
          if (description!.name === last) return;
        }
      }
    } catch (error) {
      if (!isTransient(error)) throw error;
    }
  }
}
