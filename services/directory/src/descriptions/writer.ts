import { StatusError } from '@entente/contracts';
import { CommitQueue, type QueuedOperation } from '@entente/runtime';
import type { DirectoryContext } from '../context.js';
import { DirectoryCommit } from './commit.js';
import type { StoredEvent } from './sql/events.js';

/** Runs operations under the head's lock, until the replica stops. */
export interface Writer {
  /** @param keys Entries that it will read, so that one statement loads them for all. */
  run<T>(keys: readonly string[], operation: QueuedOperation<DirectoryCommit, T>): Promise<T>;
  close(): Promise<void>;
}

export function createWriter(
  { database, history, clock, settings, log, stopping }: DirectoryContext,
  onCommit: (events: readonly StoredEvent[]) => void,
): Writer {
  const queue = new CommitQueue<DirectoryCommit>(database, log, {
    storeName: "the directory's store",
    maxQueued: 50_000,
    maxOperationsPerCommit: 200,
    stoppingError,
    async begin(transaction, keys) {
      const head = await history.lockHead(transaction);
      const commit = new DirectoryCommit(transaction, head, clock.now(), settings);
      await commit.load(keys);
      return commit;
    },
    save: (commit) => commit.save(),
    committed({ head, events }) {
      history.saw(head.position);
      if (events.length > 0) onCommit(events);
    },
  });
  return {
    run: (keys, operation) =>
      stopping.aborted ? Promise.reject(stoppingError()) : queue.run(operation, keys),
    close: () => queue.close(),
  };
}

export function stoppingError(): StatusError {
  return new StatusError('UNAVAILABLE', 'the directory is stopping; try again');
}
