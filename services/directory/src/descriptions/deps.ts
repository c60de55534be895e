import { ChangeFeed, CommitQueue, withStoreErrors, type QueuedOperation } from '@entente/runtime';
import type { Queryable } from '@entente/store';
import type { DirectoryContext } from '../context.js';
import { DirectoryCommit } from './commit.js';
import { EntryEvents } from './entry-events.js';
import { ReadLimits } from './read-limits.js';
import { readEvents, readHead, type StoredEvent } from './sql/head.js';

/** Runs operations under the head's lock, until the replica stops. */
export interface Writer {
  /** @param keys Entries that it will read, so that one statement loads them for all. */
  run<T>(keys: readonly string[], operation: QueuedOperation<DirectoryCommit, T>): Promise<T>;
  close(): Promise<void>;
}

/** What the descriptions' handlers and background work pick from. */
export interface DescriptionsDeps extends DirectoryContext {
  /** The database, with failures that tell a caller to try again. */
  reader: Queryable;
  readLimits: ReadLimits;
  writer: Writer;
  feed: ChangeFeed<StoredEvent>;
  entryEvents: EntryEvents;
}

export function createDeps(context: DirectoryContext): DescriptionsDeps {
  const { database, history, clock, settings, log, stopping, stoppingError } = context;
  const reader = withStoreErrors(database);
  const feed = new ChangeFeed<StoredEvent>(context, {
    last: async () => (await readHead(reader)).position,
    after: (cursor) => readEvents(reader, cursor),
    cursorOf: ({ position }) => position,
    flag: '--directory-history',
    advice: "search, and watch from that search's cursor",
  });
  feed.listen(() => history.saw(feed.cursor));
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
      if (events.length > 0) feed.committed(head.position, events);
      else feed.saw(head.position);
    },
  });
  const writer: Writer = {
    run: (keys, operation) =>
      stopping.aborted ? Promise.reject(stoppingError()) : queue.run(operation, keys),
    close: () => queue.close(),
  };
  const [readLimits, entryEvents] = [new ReadLimits(), new EntryEvents()];
  return { ...context, reader, readLimits, writer, feed, entryEvents };
}
